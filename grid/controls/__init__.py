"""Tap changers and switched capacitors, which act by their own settings."""
