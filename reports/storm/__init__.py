"""The part of a run's report that tells of its storm."""
