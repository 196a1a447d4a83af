"""The compiled search: simulated annealing over switching sequences, on the exact power flow."""
