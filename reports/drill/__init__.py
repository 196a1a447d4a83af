"""A drill's console and its debrief."""
