"""Reads CIM as RDF/XML: distribution models by phase, and balanced CGMES. Start at `reader`."""
