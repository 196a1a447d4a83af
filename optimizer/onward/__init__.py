"""Looks through the repairs that a plan expects, as far as the way home."""
