"""Reading, checking and writing networks, scenarios and sheets."""
