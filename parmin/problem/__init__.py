"""Loose user input made strict, and the vocabulary that every other layer shares.

Every worker imports this layer. SciPy would triple its start, so only the head's parsers import it.
"""
