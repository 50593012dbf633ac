"""A run at any time, from its journal."""
