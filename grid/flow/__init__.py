"""From a state to its power flow. `solver` is the one way in."""
