"""Tries every order of operations on the kindest network, which proves short plans outright."""
