"""The power flow of each step, balanced or by phase."""
