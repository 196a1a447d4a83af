"""The report of an investment."""
