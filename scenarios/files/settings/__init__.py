"""Reads the blocks that make a scenario a study or a drill."""
