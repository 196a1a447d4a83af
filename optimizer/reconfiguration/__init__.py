"""The best open points of a healthy network."""
