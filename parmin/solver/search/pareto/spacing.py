"""Choosing designs that are evenly spread over a front. All is in shares of the ranges."""

import numpy as np
from scipy.spatial.distance import cdist

from parmin.problem.arrays import Array, Indices, Mask

FINENESS = 8
"""Points that are closer than this fraction of the spacing count as one."""
SAME = 2e-3
"""Designs that are closer than this are one, however few there are."""
LOYALTY = 0.4
"""In spacings, how far from its place a design is kept that has been checked."""
BREAK = 1.6
"""In spacings, a gap that calls for an explanation."""
REPULSION = 6
"""The power of the distance in Riesz's energy. Above the front's dimension it spreads points
evenly, and the higher it is, the more of them lie on the rim."""
SWEEPS = 5


def spread(shares: Array, count: int, is_checked: Mask) -> Indices:
    """At most so many of the points, with the ends, in rising order of the first objective."""
    kept = _thinned(shares, is_checked, max(SAME, spacing(shares, count) / FINENESS))
    kept = kept[np.argsort(shares[kept, 0], kind="stable")]
    if len(kept) <= count:
        return kept
    choose = _along_curve if shares.shape[1] == 2 else _over_surface
    return kept[np.sort(choose(shares[kept], count, is_checked[kept]))]


def spacing(shares: Array, count: int) -> float:
    """Between neighbours, if so many points were spread over a plain front of that extent."""
    extent = float(np.ptp(shares, axis=0).mean())
    return extent * (np.sqrt(2) / (count - 1) if shares.shape[1] == 2 else 1.2 / np.sqrt(count))


def breaks(designs: Array, front: Array) -> tuple[int, ...]:
    """On a curve, the designs after which no point of the front is known for a long way."""
    if designs.shape[1] > 2 or len(designs) < 2:
        return ()
    usual = np.median(np.linalg.norm(np.diff(designs, axis=0), axis=1))
    known = np.vstack([designs, front])
    known = known[np.argsort(known[:, 0] - known[:, 1])]
    lengths = np.linalg.norm(np.diff(known, axis=0), axis=1)
    middles = ((known[1:] + known[:-1]) / 2)[lengths > BREAK * usual]
    after = np.searchsorted(designs[:, 0] - designs[:, 1], middles[:, 0] - middles[:, 1]) - 1
    return tuple(k for k in np.unique(after).tolist() if 0 <= k < len(designs) - 1)


def _thinned(shares: Array, is_checked: Mask, distance: float) -> Indices:
    """The checked points come first, then the ends, and then those that bulge most."""
    is_end = (shares == shares.min(axis=0)).any(axis=1)
    left, kept = np.lexsort((shares.sum(axis=1), ~is_end, ~is_checked)), []
    while len(left):
        kept.append(left[0])
        left = left[cdist(shares[left[:1]], shares[left])[0] > distance]
    return np.array(kept, np.intp)


def _along_curve(shares: Array, count: int, is_checked: Mask) -> Indices:
    """The least sum of squared gaps, by dynamic programming. It keeps the ends of each piece."""
    size = len(shares)
    fee = 2 * (LOYALTY * spacing(shares, count)) ** 2 * ~is_checked
    before = np.arange(size)[:, None] - np.arange(1, min(size, 8 * size // count + 2))
    gaps = np.square(shares[:, None] - shares[before]).sum(axis=2) + fee[:, None]
    gaps[before < 0] = np.inf
    before = np.maximum(before, 0)
    costs, choices = np.where(np.arange(size) == 0, 0.0, np.inf), []
    for _ in range(count - 1):
        totals = costs[before] + gaps
        choices.append(before[np.arange(size), totals.argmin(axis=1)])
        costs = totals.min(axis=1)
    path = [size - 1]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    return np.array(path)


def _over_surface(shares: Array, count: int, is_checked: Mask) -> Indices:
    """Each new point is the furthest from the rest. Then each goes where it is repelled least."""
    chosen = list(dict.fromkeys(shares.argmin(axis=0).tolist()))[:count]
    ends, favour = len(chosen), np.where(is_checked, 1 / LOYALTY, 1.0)
    distances = cdist(shares, shares[chosen]).min(axis=1)
    while len(chosen) < count:
        chosen.append(int((favour * distances).argmax()))
        distances = np.minimum(distances, cdist(shares, shares[chosen[-1:]])[:, 0])
    energies = (cdist(shares[chosen], shares) + SAME / 10) ** -REPULSION
    for _ in range(SWEEPS):
        for place in range(ends, count):
            if not is_checked[chosen[place]]:
                energies[place] = 0.0
                chosen[place] = int(energies.sum(axis=0).argmin())
                energies[place] = (
                    cdist(shares[chosen[place : place + 1]], shares)[0] + SAME / 10
                ) ** -REPULSION
    return np.array(chosen)
