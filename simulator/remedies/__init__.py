"""What would have helped a run, found by running it again."""
