"""A utility's own record of its outages: its indices, and a scenario that is fitted to it."""
