"""The ways of proposing schedules. The player prices them all alike."""
