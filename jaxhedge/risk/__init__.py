"""What moves a price, and what is left after hedging."""
