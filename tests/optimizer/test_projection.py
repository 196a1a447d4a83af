import numpy as np
import pytest
from scipy.optimize import minimize

from backfeed.grid.compiled.decorators import entry
from backfeed.optimizer.dispatch.projection import NORMAL, POINT, VECTORS, add_half_space
from backfeed.optimizer.dispatch.set_points import new_scratch


@entry
def add(space, size, active, shortfall):
    return add_half_space(space, size, active, shortfall)


def project(normals, bounds):
    size, active = normals.shape[1], 0
    space = new_scratch(size // 2)
    while active >= 0 and (shortfalls := bounds - normals @ space[VECTORS, POINT, :size]).max() > 1e-9:
        space[VECTORS, NORMAL, :size] = normals[shortfalls.argmax()]
        active = add(space, size, active, shortfalls.max())
    return space[VECTORS, POINT, :size] if active >= 0 else None


@pytest.mark.parametrize("seed", range(10))
def test_the_nearest_point_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    normals, inside = rng.normal(size=(12, 4)), 3 * rng.normal(size=4)
    bounds = normals @ inside - rng.uniform(0, 2, 12)
    constraint = {"type": "ineq", "fun": lambda x: normals @ x - bounds}
    assert project(normals, bounds) == pytest.approx(
        minimize(lambda x: x @ x, inside, constraints=constraint, tol=1e-12).x, abs=1e-5
    )


def test_half_spaces_with_nothing_in_common():
    assert project(np.array([[1.0, 1.0], [-1.0, -1.0]]), np.array([1.0, 1.0])) is None
