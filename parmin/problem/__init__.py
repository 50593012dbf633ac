"""Loose user input made strict, and the vocabulary that every other layer shares."""
