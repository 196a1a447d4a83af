"""Drills: the same simulator, with a trainee in the planner's place."""
