"""`starts="auto"`: the lowest of many minima, by local solves that share rounds with a survey."""
