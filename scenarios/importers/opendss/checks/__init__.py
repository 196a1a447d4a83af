"""What an import is held against: the properties of OpenDSS, and its own solutions."""
