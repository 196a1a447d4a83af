"""Reads an OpenDSS circuit phase by phase, by running its script in OpenDSS."""
