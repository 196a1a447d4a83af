"""Bolted fault currents at every bus, and what each device sees of them."""
