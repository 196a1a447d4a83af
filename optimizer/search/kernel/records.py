"""The memory that the compiled search works in."""

from typing import NamedTuple

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.compiled import Records


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


LINE, SOURCE, LOAD, FORMER = range(4)

NODE = _record(
    load="c16",  # at 1 pu; the next two are the parts of it that depend on voltage
    load_i="c16",
    load_z="c16",
    fixed="c16",  # generation
    shunt="c16",
    weight="f8",  # kW times priority
    hours="f8",  # at nominal power, for which its loss counts
    v_set="f8",
    bus="i4",
    profile="i4",
    is_load="?",  # no bus, but a load behind its breaker
    forbidden="?",  # in a faulted zone
)
EDGE = _record(
    z="c16",
    ratio="f8",
    ticks="i8",  # to operate; -1 without a switch
    crew_ticks="i8",  # for a crew to get there and work it; such a switch takes none of the control room's time
    crew_ready="i8",  # when a crew that is already on it will be ready, or 0
    locked_until="i8",
    key="i8",
    a="i4",
    b="i4",
    index="i4",  # of its line or bus in the network, or of its generator in the area
    kind="i1",
    was_closed="?",
    normally_closed="?",
    faulted="?",
    closable="?",
)
CHILL = _record(was_since="i8", since="i8", was_extra="f8", extra="f8")  # as in scenarios.cold_load.Chill
CREW = _record(was_free="i8", free="i8")
ARC = _record(edge="i4", far="i4")
ARC_SHUNT = _record(closed="c16", open="c16")  # what its line draws at the arc's near end
PLACE = _record(root="i4", parent="i4", up="i4", gene="i4")  # root is -1 when dark; gene is the one that fed it
ROOT = _record(key="i8", since="i8", was_key="i8", former="i4", strained="?")  # former is a generator, or -1
# One for each root and then one for each generator's fuel: how far the last and the present sequence go over.
ACCOUNT = _record(price="f8", excess="f8", kept="f8")

# What a generator does when no limit asks for anything else.
SPARE, TRIM_LOSSES, FULL_OUTPUT = 0, 1, 2
GENERATOR = _record(
    p_max="f8",
    s_max="f8",
    q_min="f8",
    q_max="f8",
    p_scale="f8",
    p_min="f8",
    step_load="f8",
    ramp="f8",  # per tick; 0 if there is no limit
    was_output="f8",
    ramp_base="f8",  # the output at ramp_tick, from which it can rise
    ramp_tick="i8",
    was_started="i8",
    started="i8",  # when a start in the dark is over
    edge="i4",  # by which it forms an island, or -1
    fuel="f8",  # per unit times hours
    burnt="f8",
    overdraft="f8",  # the fuel it would lack if nothing were switched
    start_up="i8",
    was_ready="i8",
    ready="i8",
    key="i8",
    node="i4",
    profile="i4",
    tank="i4",  # its column in the memo, or -1 if fuel is no limit
    habit="i4",
    makes_step="?",  # leaning on its start-up takes a step of its own
)
UNIT = _record(
    p_low="f8",
    p_min="f8",  # it gives this much, or nothing at all
    p_max="f8",
    s_max="f8",
    q_min="f8",
    q_max="f8",
    p_scale="f8",  # the larger, the more readily its active power is moved
    output="c16",
    reference="c16",
    best="c16",
    slot="i4",
    generator="i4",
    habit="i4",
)

# A sequence is a list of genes:
#   close e            pick up what is dark behind e
#   close e, open f    the same, or with both ends live, move the open point from e to f
#   open f             open it now (close = OPEN_NOW)
#   cut f              open it just before it would be energised (close = CUT); its position does not matter
# `wait` holds a gene back: until that tick if positive, until generator -1 - wait is ready if negative.
OPEN_NOW, CUT = -1, -2
GENE = _record(wait="i8", tick="i8", close="i4", open="i4", root="i4", used="?")
OPERATION = _record(tick="i8", edge="i4", gene="i4", closes="?")
SET_POINT = _record(tick="i8", generator="i8", output="c16")
MEMO = _record(key="i8", excess="f8", loss="f8", kind="i4", at="i4")
INTERVAL = _record(level="i8", limits="i8", next_peak="i8", key="i8")

# How much of the physics a decoding checks.
NOTHING, LAST_STATE, PEAKS, FUEL, EVERYTHING, RECORD, BASELINE = range(7)
LOW_VOLTAGE, HIGH_VOLTAGE, RATING, LOOP_RATING, COLLAPSE, OUT_OF_FUEL, STEP_LOAD = range(7)
P_LOW, P_HIGH, Q_LOW, Q_HIGH = range(7, 11)  # the sides of a former's capability, in its order

UNLIMITED_STEPS = 10**9

TALLY = _record(
    # The problem
    now="i8",
    hold="i8",
    end="i8",
    interval="i8",
    first_interval="i8",
    under_way_edge="i8",
    under_way_tick="i8",
    max_steps="i8",
    was_undo="i8",
    cold_extra="f8",
    cold_rise="i8",
    cold_decay="i8",
    cold_step="i8",
    was_settled="i8",
    dark_value="f8",
    strain_price="f8",
    shed_price="f8",
    passing_strain="f8",  # the weight of strain that an operation is about to end
    fuel_hours="f8",
    open_transfer="?",
    make_room="?",
    may_shed="?",
    returning="?",
    timing_matters="?",
    fuel_matters="?",
    checks_each_pick_up="?",
    trim_only="?",  # only reorder, delay or give up what is there
    slow_ticks="i8",
    ramp_ticks="i8",  # the longest time that a generator takes to reach full output
    # The last decoding
    depth="i8",
    ceiling="f8",
    clock="i8",
    count="i8",
    steps="i8",
    step_start="i8",
    waited="?",
    broken="?",
    settled="i8",  # from when no load is cold
    in_last_state="?",
    fuel_in_doubt="?",
    ens="f8",
    shed="f8",
    strain="f8",
    excess="f8",
    loss="f8",
    switching="i8",
    undo="i8",  # the time it would take to put every switch back to normal
    until="i8",
    set_points="i8",
    worst="f8",
    worst_kind="i8",
    worst_at="i8",
    worst_tick="i8",
    # The search
    random="u8",
    effort="i8",
    trials="i8",
    focus="i8",
    penalty="f8",
    unsafe_share="f8",
    price_step="f8",
    price_unit="f8",
    least_price="f8",
    operation_price="f8",
    minute_price="f8",
    length="i8",
    cost="f8",
    cost_penalty="f8",
    best_length="i8",
    best_primary="f8",
    best_ens="f8",
    best_shed="f8",
    best_switching="f8",
    best_loss="f8",
)


class Work(NamedTuple):
    tally: Records
    nodes: Records
    edges: Records
    first_arc: Array
    arcs: Records
    arc_shunts: Records  # empty in a plain network
    generators: Records
    intervals: Records
    factors: Array  # by interval and profile
    hours_before: Array  # likewise
    v_limits: Array  # by set of limits, node, and low or high
    i_limits: Array  # by set of limits and edge
    allowance: Array  # by root and interval: the excess if nothing were switched
    start: Records
    place: Records
    was_closed: Array
    closed: Array
    cut: Array
    roots: Records
    accounts: Records
    crews: Records
    chills: Records  # by node; empty with no cold load
    queue: Array
    operations: Records
    set_points: Records
    slots: Records
    links: Records
    loop_y: Array
    units: Records
    capabilities: Array  # by generator and side, for when it forms
    scratch: Array
    memo: Records
    memo_output: Array


class View(NamedTuple):
    """How the present sequence leaves the network: what the moves choose from."""

    tally: Records
    nodes: Records
    edges: Records
    first_arc: Array
    arcs: Records
    generators: Records
    roots: Records
    start: Records
    place: Records
    closed: Array
    open_edges: Array
    dark_nodes: Array
    active: Array  # by root: the moves may start there
    busy: Array  # by root: the sequence changes it
    ready: Array  # by generator
    opened: Array  # the edges opened; the last entry is their count
    tree: Records


BRANCH = _record(load="f8", node="i4", edge="i4", parent="i4", wanted="?", settled="?")
