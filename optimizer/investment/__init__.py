"""Chooses works within a budget. It knows what they cost, and is told what they are worth."""
