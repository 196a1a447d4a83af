"""Plays one sequence and scores it, compiled. Start reading at `decode`; its data are in `given` and `work`."""
