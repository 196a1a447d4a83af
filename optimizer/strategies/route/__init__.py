"""Chooses each crew's patrols and repairs, on zones."""
