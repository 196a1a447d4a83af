"""Reads CYME's text export and its self-contained XML study. Start at `reader`."""
