"""A run as it goes on, from the coordinator's events."""
