"""Planned work in a run: its permits, the safety steps of a sheet, and the windows in which it can be done."""
