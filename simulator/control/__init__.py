"""The control room: what it sees and does, by a planner, a sheet or a trainee."""
