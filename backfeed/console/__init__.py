"""The local server behind a drill's console."""
