"""The checked objects: a scenario, and what follows from it."""
