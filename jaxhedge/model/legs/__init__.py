"""The legs of a deal: their payoffs, what they are written on, and who owes them."""
