"""What can be said of a trade in the proxies without the full search."""
