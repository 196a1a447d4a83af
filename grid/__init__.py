"""The network as immutable data, its topology and its power flow."""
