"""Studies: many runs of the same simulator, stored as they come and added up in one fixed order."""
