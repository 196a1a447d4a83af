"""GIS layers, with a mapping that says which layer and column is what."""
