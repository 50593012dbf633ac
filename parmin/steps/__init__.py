"""From a model to the next point: subproblems, line searches and the trust region."""
