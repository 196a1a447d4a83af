"""What helps a trainee: hints, previews and the check of a written order."""
