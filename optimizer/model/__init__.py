"""The multi-step restoration model in Pyomo, and its solvers."""
