"""Plays a candidate through the grid's own flow and checks, trusting neither the strategies nor the player."""
