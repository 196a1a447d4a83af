"""The point nearest the origin within a growing set of half-spaces (Goldfarb and Idnani 1983).

All state lives in one array of shape (PLANES, size + ROWS, size + 1), since compiled code cannot allocate.
"""

import math

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.quantities import Array

PLANES, ROWS = 4, 4
ACTIVE, BASIS, TRIANGLE, VECTORS = range(PLANES)
POINT, NORMAL, SHIFT, MULTIPLIER = range(ROWS)
TINY = 1e-12


@inner
def _orthogonalise(space: Array, size: int, row: int) -> float:
    """Gram-Schmidt on one active normal. Gives the squared length of what is new in it."""
    basis, triangle = space[BASIS], space[TRIANGLE]
    for i in range(size):
        basis[row, i] = space[ACTIVE, row, i]
    for j in range(row):
        dot = 0.0
        for i in range(size):
            dot += basis[j, i] * basis[row, i]
        triangle[j, row] = dot / triangle[j, j]
        for i in range(size):
            basis[row, i] -= triangle[j, row] * basis[j, i]
    length2 = 0.0
    for i in range(size):
        length2 += basis[row, i] ** 2
    triangle[row, row] = length2
    return length2


@inner
def add_half_space(space: Array, size: int, active: int, shortfall: float) -> int:
    """Move POINT until its product with NORMAL has grown by `shortfall`, keeping the active half-spaces.

    Gives the new number of active half-spaces, or -1 if they have no point in common.
    """
    vectors = space[VECTORS]
    length = 0.0
    for i in range(size):
        length += vectors[NORMAL, i] ** 2
    length = math.sqrt(length)
    if length < TINY:
        return -1
    shortfall /= length
    gained = 0.0
    while True:
        for i in range(size):
            space[ACTIVE, active, i] = vectors[NORMAL, i] / length
        free2 = 0.0
        for row in range(active + 1):
            free2 = _orthogonalise(space, size, row)
        full = shortfall / free2 if free2 > TINY and active < size else math.inf
        step, leaving = full, -1
        for j in range(active - 1, -1, -1):
            shift = space[TRIANGLE, j, active]
            for k in range(j + 1, active):
                shift -= space[TRIANGLE, j, k] * vectors[SHIFT, k]
            vectors[SHIFT, j] = shift
            if shift > TINY and vectors[MULTIPLIER, j] / shift < step:
                step, leaving = vectors[MULTIPLIER, j] / shift, j
        if not step < math.inf:
            return -1
        if full < math.inf:
            for i in range(size):
                vectors[POINT, i] += step * space[BASIS, active, i]
            shortfall -= step * free2
        for j in range(active):
            vectors[MULTIPLIER, j] -= step * vectors[SHIFT, j]
        gained += step
        if leaving < 0:
            vectors[MULTIPLIER, active] = gained
            return active + 1
        active -= 1
        vectors[MULTIPLIER, leaving] = vectors[MULTIPLIER, active]
        for i in range(size):
            space[ACTIVE, leaving, i] = space[ACTIVE, active, i]
