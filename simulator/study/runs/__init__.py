"""What befalls each run of a study, and the playing of it."""
