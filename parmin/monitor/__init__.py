"""Shows a run: live from the coordinator's events, and at any time from its journal."""
