"""Measurements for the docs. Run `python -m benchmarks --help` from the repository."""
