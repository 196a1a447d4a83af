"""Planned work: how a section is cleared, and when that can be done."""
