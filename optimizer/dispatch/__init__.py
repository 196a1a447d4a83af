"""Generator set points that keep one switching state within its limits."""
