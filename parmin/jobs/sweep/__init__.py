"""One job, solved for each of several values of one key."""
