"""What is done to the best sequence once the walk is over."""
