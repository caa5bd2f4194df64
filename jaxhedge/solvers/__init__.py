"""From a deal and weights on its legs to a certainty equivalent."""
