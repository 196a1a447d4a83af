"""What a schedule does: who works when, what is supplied, and whether the limits hold."""
