"""Set points for a whole network in one state, for the times when no plan gives any that work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import nullcontext

import numpy as np

from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.elements import Generator
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.dispatch.records import (
    CURTAIL_SCALE,
    FULL_OUTPUT,
    KEEP_OUTPUT,
    SPARE,
    Dispatched,
    Follower,
)
from backfeed.optimizer.dispatch.set_points import dispatch, new_scratch
from backfeed.optimizer.dispatch.whole_network import balanced_feeder, phase_feeder, put_ratings

Ranges = Mapping[Generator, tuple[float, float]]  # the least and the most kW that each can give now


def balance(
    topology: Topology,
    load_kva: Array,
    envelope: Envelope,
    ranges_kw: Ranges,
    formers: Iterable[Generator],
    positions: tuple[int, ...] = (),
) -> dict[str, complex]:
    """Output in kVA by generator: each as usual, changed only as the limits need. Controls set out from `positions`."""
    generators, units = sorted(ranges_kw, key=lambda own: own.is_simple), Follower.table(len(ranges_kw))
    for unit, generator in zip(units, generators, strict=True):
        unit.p_low, unit.p_max = np.array(ranges_kw[generator]) / BASE_KVA
        unit.p_min, unit.s_max = generator.p_min_kw / BASE_KVA, generator.rating_kva / BASE_KVA
        unit.q_min, unit.q_max = np.array(generator.q_range_kvar) / BASE_KVA
        unit.slot = topology.source_count + topology.slot_of[topology.network.bus_index[generator.bus]]
        unit.mode, unit.p_scale = (FULL_OUTPUT, CURTAIL_SCALE) if generator.profile else (SPARE, 1)
        if generator.p_kw is not None:
            share = unit.p_max * BASE_KVA / generator.p_max_kw if generator.profile and generator.p_max_kw else 1
            unit.mode, unit.is_simple = KEEP_OUTPUT, generator.is_simple
            unit.p_scale = CURTAIL_SCALE if generator.energy_kwh is None else 1
            unit.normal = complex(generator.p_kw * share, generator.q_kvar or 0) / BASE_KVA
    units["generator"], scratch = range(len(units)), new_scratch(sum(not own.is_simple for own in generators))
    with (
        phase_feeder(topology, load_kva, envelope, positions, generators, units)
        if topology.network.phasing
        else nullcontext(balanced_feeder(topology, load_kva, envelope, positions))
    ) as feeder:
        put_ratings(feeder, topology, envelope, formers)
        dispatch(feeder, units, scratch, False, Dispatched.new())
    return {generator.name: complex(unit.best) * BASE_KVA for generator, unit in zip(generators, units, strict=True)}
