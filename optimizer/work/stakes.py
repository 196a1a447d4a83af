"""The load that hangs on a job's section, and so would be dark during it if none were moved."""

from __future__ import annotations

from functools import reduce

import numpy as np

from backfeed.grid.blocks import blocks_of
from backfeed.grid.checks.switching import interrupted_loads
from backfeed.grid.clock import TICKS_PER_HOUR, ticks
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.work import Work


def hanging_on(scenario: Scenario, job: Work) -> Array:
    """A mask of buses."""
    normal = Topology.normal(scenario.network)
    openings = blocks_of(normal.network, normal.switching).openings_for(job.site, scenario.generators)
    return interrupted_loads(normal, reduce(Topology.after, openings, normal))


def by_interval_kw(conditions: Conditions, loads_kw: Array) -> Array:
    """The sum of these nominal loads."""
    by_profile_kw = np.bincount(conditions.bus_profile, loads_kw, conditions.factors.shape[1])
    return (conditions.factors.clip(0) @ by_profile_kw)[conditions.level_of]


def weighted_kw(conditions: Conditions, buses: Array) -> Array:
    """By interval, of this mask."""
    arrays = conditions.scenario.network.arrays
    return by_interval_kw(conditions, arrays.load_kva.real * arrays.priority * buses)


def unmoved_kwh(conditions: Conditions, job: Work) -> float:
    """Weighted. The job must have its time."""
    stake_kw, start_tick = weighted_kw(conditions, hanging_on(conditions.scenario, job)), ticks(job.at_min)
    edges = (np.arange(len(stake_kw) + 1) * conditions.interval_ticks).clip(
        start_tick, start_tick + ticks(job.duration_min)
    )
    return float(stake_kw @ np.diff(edges)) / TICKS_PER_HOUR
