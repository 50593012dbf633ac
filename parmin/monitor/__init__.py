"""Observers of the coordinator's events."""
