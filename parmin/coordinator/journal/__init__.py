"""The run directory: an append-only record of a run, from which it is resumed and reported."""
