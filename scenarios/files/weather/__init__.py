"""Reads, checks and writes a scenario's weather."""
