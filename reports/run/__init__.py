"""A single run in words, tables and charts."""
