"""Reads and writes pandapower networks."""
