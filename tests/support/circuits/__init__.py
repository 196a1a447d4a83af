"""Seeded random circuits in other programs, which then judge our import of them."""
