"""Predicting the next answer of a series of problems from those before it."""

import numpy as np

from parmin.problem.arrays import TINY, Array

SHRINKING = 0.5
"""A series whose terms fall more slowly than this is not converging, as after a jump."""

LARGEST_CHANGE = 2.0
"""Of a logarithm, or relatively. A variable that tends to zero would else be sent far beyond."""


def extrapolated(nodes: Array, answers: Array, position: float) -> Array:
    """By Newton's series from the first node, for as long as its terms shrink.

    A variable that keeps its sign is followed in its logarithm, so that it goes on keeping it.
    """
    is_signed = np.all(answers * answers[0] > 0, axis=0)
    sizes = np.maximum(np.abs(answers).max(axis=0), TINY)
    differences = np.where(is_signed, np.log(np.maximum(np.abs(answers), TINY)), answers / sizes)
    terms, product = [], 1.0
    for order in range(1, len(nodes)):
        differences = np.diff(differences, axis=0) / (nodes[order:] - nodes[:-order])[:, None]
        product *= position - nodes[order - 1]
        terms.append(product * differences[0])
    change = _converging_sum(terms) if terms else np.zeros(len(sizes))
    change = np.clip(change, -LARGEST_CHANGE, LARGEST_CHANGE)
    return np.where(is_signed, answers[0] * np.exp(change), answers[0] + sizes * change)


def _converging_sum(terms: list[Array]) -> Array:
    """For each variable. A term is trusted if the next is smaller, and the last if the rest are."""
    total, is_trusted = np.zeros(len(terms[0])), np.full(len(terms[0]), True)
    for term, following in zip(terms, [*terms[1:], 0 * terms[0]], strict=True):
        is_trusted &= np.abs(following) <= SHRINKING * np.abs(term)
        total += is_trusted * term
    return total
