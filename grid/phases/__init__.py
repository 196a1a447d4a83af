"""What a three-phase network adds to its buses and lines, and which phases are live."""
