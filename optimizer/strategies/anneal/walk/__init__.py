"""Walks from sequence to sequence, compiled. Start reading at `anneal`; its data are in `view`."""
