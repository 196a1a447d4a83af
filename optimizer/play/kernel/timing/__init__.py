"""Who does each job, and when."""
