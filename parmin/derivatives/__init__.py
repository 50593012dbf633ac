"""Finite differences, and the noise and the scales that set their steps."""
