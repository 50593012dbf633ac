"""Drives the methods' generators on a back end: rounds, gateway and events."""
