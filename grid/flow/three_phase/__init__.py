"""The exact power flow of a three-phase network: a sparse nodal solver, with its controls."""
