"""The switching order of a run: everything that someone must do, in turn. It is worked out from the record alone."""
