"""Earlier evaluations of the same model, taken into a run that has other limits or aims."""
