"""The compiled part of the search. Its data are in `records`, and `anneal` is its main loop."""
