"""What the search is set to do, round by round."""
