"""The ways to write a power flow as constraints. `base` says what they have in common."""
