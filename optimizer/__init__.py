"""From a snapshot of the network to a plan."""
