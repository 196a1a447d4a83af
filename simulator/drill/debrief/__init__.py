"""Marks a drill that has ended, and finds what would have been better."""
