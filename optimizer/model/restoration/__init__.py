"""The multi-step restoration model. `formulation` lists its parts."""
