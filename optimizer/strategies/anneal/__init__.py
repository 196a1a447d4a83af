"""Simulated annealing over the switching of one stage, on the exact power flow."""
