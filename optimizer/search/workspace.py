"""Allocates the compiled search's memory and fills it from an area."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.checks.islands import Capability
from backfeed.grid.clock import TICKS_PER_HOUR, TICKS_PER_MIN, ticks
from backfeed.grid.elements import Generator
from backfeed.grid.flow.sweep import LINK, SLOT
from backfeed.grid.loads import SETTLED_AFTER
from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.dispatch import projection
from backfeed.optimizer.dispatch.set_points import Q_SCALE
from backfeed.optimizer.problem.problem import Area
from backfeed.optimizer.search.kernel import records
from backfeed.optimizer.search.kernel.records import View, Work

FUEL_RESERVE = 1e-4  # left in the tank, since an empty generator gives no reactive power either
CURTAIL_SCALE = 3.0
PASSING_STRAIN = 10
MEMO_BYTES = 2**25


def gene_capacity(area: Area) -> int:
    return 2 * int(np.count_nonzero(area.edges["ticks"] >= 0)) + 16


def dispatch_scratch(unit_count: int) -> Array:
    return np.zeros((projection.PLANES, 2 * unit_count + projection.ROWS, 2 * unit_count + 1))


def allocate(area: Area) -> tuple[Work, View]:
    keys = np.random.default_rng(0)
    edges, node_count, window = area.edges.copy(), len(area.nodes), area.window
    edges["key"] = _keys(keys, len(edges))
    arcs = np.zeros(len(area.arc_edge), dtype=records.ARC)
    arcs["edge"], arcs["far"] = area.arc_edge, area.arc_node
    roots = np.zeros(area.root_count, dtype=records.ROOT)
    fed = area.start[area.start["up"] >= 0]
    root_keys = _keys(keys, len(roots))
    np.bitwise_xor.at(root_keys, fed["root"], edges["key"][fed["up"]])
    roots["was_key"] = root_keys
    generators = _generators(area, keys)
    roots["former"] = -1
    for edge in np.flatnonzero(edges["kind"] == records.FORMER):
        roots["former"][edges["a"][edge]], generators["edge"][edges["index"][edge]] = edges["index"][edge], edge
    tanks = int(np.count_nonzero(generators["tank"] >= 0))
    intervals, v_limits, i_limits = _intervals(area, keys)
    memo_size = 2 ** int(math.log2(min(MEMO_BYTES // (24 + 8 * tanks), 64 * (len(edges) + 1) ** 2)))
    capacity = gene_capacity(area)
    work = Work(
        tally=_tally(area, tanks),
        nodes=area.nodes,
        edges=edges,
        first_arc=area.first_arc,
        arcs=arcs,
        arc_shunts=area.arc_shunts(),
        generators=generators,
        intervals=intervals,
        factors=np.ascontiguousarray(window.factors),
        hours_before=np.ascontiguousarray(window.hours_before),
        v_limits=v_limits,
        i_limits=i_limits,
        allowance=np.zeros((len(roots), len(intervals))),
        start=area.start,
        place=area.start.copy(),
        was_closed=edges["was_closed"].copy(),
        closed=edges["was_closed"].copy(),
        cut=np.zeros(len(edges), dtype=np.int8),
        roots=roots,
        accounts=np.zeros(len(roots) + len(generators), dtype=records.ACCOUNT),
        crews=np.array([(crew.free_tick, 0) for crew in area.snapshot.crews], dtype=records.CREW),
        chills=_chills(area),
        queue=np.zeros((3, max(node_count, capacity)), dtype=np.int32),
        operations=np.zeros(2 * capacity, dtype=records.OPERATION),
        set_points=np.zeros(len(generators) * (len(intervals) + len(generators) + 2 * capacity), records.SET_POINT),
        slots=np.zeros(node_count, dtype=SLOT),
        links=np.zeros(1, dtype=LINK),
        loop_y=np.zeros((1, 1), dtype=complex),
        units=np.zeros(len(generators), dtype=records.UNIT),
        capabilities=np.array([Capability.of(g) for g in area.generators], dtype=float).reshape(-1, 4) / BASE_KVA,
        scratch=dispatch_scratch(len(generators)),
        memo=np.zeros(memo_size, dtype=records.MEMO),
        memo_output=np.zeros((memo_size, tanks)),
    )
    work.accounts["price"] = work.tally["price_unit"][0]
    view = View(
        **{name: getattr(work, name) for name in View._fields[: View._fields.index("place")]},
        place=area.start.copy(),
        closed=edges["was_closed"].copy(),
        open_edges=np.flatnonzero(edges["closable"] & ~edges["was_closed"]),
        dark_nodes=np.flatnonzero((area.start["root"] < 0) & ~area.nodes["forbidden"]),
        active=np.ones(len(roots), dtype=bool),
        busy=np.zeros(len(roots), dtype=bool),
        ready=np.zeros(len(generators), dtype=np.int64),
        opened=np.zeros(2 * capacity + 1, dtype=np.int64),
        tree=np.zeros(node_count, dtype=records.BRANCH),
    )
    return work, view


def _chills(area: Area) -> Array:
    chill = area.snapshot.chill
    if not chill or not chill.cold_load:
        return np.zeros(0, dtype=records.CHILL)
    table = np.zeros(len(area.nodes), dtype=records.CHILL)
    table["was_since"], table["was_extra"] = chill.since[area.nodes["bus"]], chill.extra[area.nodes["bus"]]
    return table


def _keys(source: np.random.Generator, count: int) -> Array:
    return source.integers(1, 2**63 - 1, size=count, dtype=np.int64)


def _generators(area: Area, keys: np.random.Generator) -> Array:
    table = np.zeros(len(area.generators), dtype=records.GENERATOR)
    fuel_kwh = np.array([area.fuel_limit_kwh(generator) for generator in area.generators])
    scarce = np.isfinite(fuel_kwh)
    for row, generator, fuel in zip(table, area.generators, fuel_kwh, strict=True):
        row["p_max"], row["s_max"] = generator.p_max_kw / BASE_KVA, generator.rating_kva / BASE_KVA
        row["q_min"], row["q_max"] = np.array(generator.q_range_kvar) / BASE_KVA
        row["start_up"], row["profile"] = (
            ticks(generator.start_up_min),
            area.conditions.profile_index[generator.profile],
        )
        row["makes_step"] = generator.is_dispatchable
        state = area.snapshot.generators[generator.name]
        row["was_ready"], row["was_started"] = state.ready_tick, state.started_tick
        row["p_min"], row["was_output"] = generator.p_min_kw / BASE_KVA, state.reach_kw / BASE_KVA
        row["step_load"] = min(generator.step_load_kw or math.inf, _room_for_ramps_kw(area, generator)) / BASE_KVA
        if math.isfinite(fuel):
            row["habit"], row["p_scale"] = records.SPARE, max(math.sqrt(fuel / fuel_kwh[scarce].max()), 0.05)
        elif generator.ramp_kw_per_min:
            row["habit"], row["p_scale"] = records.SPARE, CURTAIL_SCALE
        elif generator.profile:
            row["habit"], row["p_scale"] = records.FULL_OUTPUT, CURTAIL_SCALE
        else:
            # Stored fuel is kept for the next fault, not spent on losses.
            row["habit"] = records.TRIM_LOSSES if generator.energy_kwh is None else records.SPARE
            row["p_scale"] = Q_SCALE if generator.energy_kwh is None else CURTAIL_SCALE
        if generator.ramp_kw_per_min:
            row["ramp"] = generator.ramp_kw_per_min / BASE_KVA / TICKS_PER_MIN
            # The way up to a set point and down again is not in the plan, but takes fuel.
            fuel = max(fuel - generator.p_max_kw * (_ramp_min(generator) + 2) / 60, 0)
            if area.snapshot.after_refusal:
                row["p_max"] = min(row["p_max"], row["was_output"])
        row["fuel"] = fuel * (1 - FUEL_RESERVE) / BASE_KVA
    table["edge"] = -1
    table["tank"] = np.where(scarce, np.cumsum(scarce) - 1, -1)
    table["node"], table["key"] = area.generator_nodes, _keys(keys, len(table))
    return table


def _ramp_min(generator: Generator) -> float:
    return generator.p_max_kw / (generator.ramp_kw_per_min or math.inf)


def _room_for_ramps_kw(area: Area, former: Generator) -> float:
    """A slow follower rises ahead of a pick-up while the former backs off, so the former alone must span the step."""
    has_slow = any(other.ramp_kw_per_min and other is not former for other in area.generators)
    return former.p_max_kw - former.p_min_kw if has_slow else math.inf


def _intervals(area: Area, keys: np.random.Generator) -> tuple[Array, Array, Array]:
    window = area.window
    levels, level_at = np.unique(window.levels, return_inverse=True)
    distinct: dict[bytes, int] = {}
    limits: list[tuple[Array, Array, Array]] = []
    limits_of = []
    for level in levels.tolist():
        own = area.limits(level)
        limits_of.append(distinct.setdefault(b"".join(array.tobytes() for array in own), len(distinct)))
        if len(limits) < len(distinct):
            limits.append(own)
    table = np.zeros(len(window.levels), dtype=records.INTERVAL)
    table["level"], table["limits"] = window.levels, np.array(limits_of)[level_at]
    table["key"] = _keys(keys, len(levels))[level_at]
    # The search first checks only the peak of demand; the full check adds any other interval that matters.
    held = window.factors[: window.interval_at(window.hold_tick) + 1]
    peak = int(np.argmax(held @ np.bincount(area.nodes["profile"], area.nodes["load"].real, held.shape[1])))
    table["next_peak"] = np.where(np.arange(len(table)) < peak, peak, len(table))
    v_limits = np.array([np.column_stack(own[:2]) for own in limits])
    return table, np.ascontiguousarray(v_limits), np.array([own[2] for own in limits])


def _tally(area: Area, tanks: int) -> Array:
    window, snapshot, settings, nodes, edges = area.window, area.snapshot, area.scenario.planner, area.nodes, area.edges
    dark, loaded = area.start["root"] < 0, nodes["weight"] > 0
    values = nodes["weight"] * nodes["hours"]
    priorities = nodes["weight"][loaded] / nodes["load"].real[loaded] / BASE_KVA if loaded.any() else np.ones(1)
    hours = (window.repaired_tick - window.now_tick) / TICKS_PER_HOUR
    under_way = area.edge_of(snapshot.pending[0].operation) if snapshot.under_way else None
    shed_price = 4 * priorities.max() / priorities.min()
    strain_price = 1e3 * (1 + shed_price) * (1 + values.sum()) / max(hours, 1e-3)
    durations = edges["ticks"][edges["ticks"] >= 0]
    fields = {
        "now": window.now_tick,
        "hold": window.hold_tick,
        "end": window.end_tick,
        "interval": window.interval_ticks,
        "first_interval": window.first_interval,
        "under_way_edge": -1 if under_way is None else under_way,
        "under_way_tick": snapshot.pending[0].tick if snapshot.under_way else 0,
        "max_steps": area.max_steps,
        "was_undo": (edges["ticks"].clip(0) + edges["crew_ticks"])[
            edges["was_closed"] != edges["normally_closed"]
        ].sum(),
        "dark_value": values[dark].sum(),
        "shed_price": shed_price,
        "strain_price": strain_price,
        # Dear enough to shed rather than wait for a manual switch, but not rather than make a remote transfer.
        "passing_strain": min(PASSING_STRAIN * (1 + shed_price) * priorities.max() * BASE_KVA / strain_price, 1),
        "fuel_hours": max(hours / 2, 1e-3),
        "open_transfer": settings.transfer == "open",
        "make_room": settings.make_room,
        "may_shed": area.may_shed,
        "returning": snapshot.after_repair,
        "timing_matters": tanks > 0 or len(set(window.levels.tolist())) > 1,
        "fuel_matters": tanks > 0,
        "slow_ticks": 4 * durations.min() if len(durations) else 0,
        "ramp_ticks": ticks(min(max(map(_ramp_min, area.generators), default=0), 1e8)),
        "random": np.random.SeedSequence(settings.seed).generate_state(1, np.uint64)[0] | np.uint64(1),
        "price_unit": np.median(priorities) * BASE_KVA * max(hours, 1e-3),
        "best_primary": math.inf,
    }
    if (cold := area.scenario.cold_load) and snapshot.chill:
        fields |= {
            "cold_extra": cold.peak_factor - 1,
            "cold_rise": ticks(cold.rise_min),
            "cold_decay": ticks(cold.decay_min),
            "cold_step": ticks(cold.step_min),
            "was_settled": snapshot.chill.since.max() + ticks(SETTLED_AFTER * cold.decay_min + cold.step_min),
            "checks_each_pick_up": True,
        }
    tally = np.zeros(1, dtype=records.TALLY)
    for name, value in fields.items():
        tally[name] = value
    return tally
