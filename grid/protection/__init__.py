"""Faults, and the devices that clear them."""
