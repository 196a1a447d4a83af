"""The problem as compiled code reads it. `workspace` fills these in. Powers are in per unit, and times in ticks."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.controls.table import Control
from backfeed.grid.quantities import Array

UNLIMITED_STEPS = 10**9


class Node(Struct):
    """See `problem.layout.Nodes` and `problem.objective.Objective`."""

    load: complex
    load_i: complex
    load_z: complex
    generation: complex
    shunt: complex
    weight_kw: float
    hours: float
    v_set: float
    angle: float
    hold_tick: int
    damage: Index  # its row in the scene, or -1
    profile: Index
    profile_q: Index
    needs: Index
    gives: Index  # the phases of a root
    is_load: bool
    was_dark: bool
    is_idle: bool  # nobody would notice if it were dark
    draws: bool  # more than a disconnector may switch


class Edge(Struct):
    """See `problem.layout.Edges` and `problem.switches.Switches`."""

    z: complex
    ratio: float
    shift: float
    from_weight: float
    ticks: int
    crew_ticks: int
    work_ticks: int
    locked_until_tick: int
    emergency_ticks: int
    key: int  # random bits, for the cache
    a: Index
    b: Index
    site: Index  # to which a crew must go, or -1
    damage: Index  # its row in the scene, or -1
    former: Index  # the generator that forms an island by it
    hold_edge: Index  # that puts its regulators to neutral, or -1
    is_breaker: bool  # of a load, or of a regulator's control
    is_hold: bool
    was_closed: bool
    normally_closed: bool
    is_disconnector: bool


class Arc(Struct):
    edge: Index
    far: Index
    carries: Index
    is_near_damage: bool  # its edge or its far end has a row in the scene
    key: int  # its edge's, kept here since a walk needs nothing else of that


class ArcShunt(Struct):
    """What its line draws at the arc's near end."""

    closed: complex
    open: complex


class EdgeShunt(Struct):
    """What its line draws at each end when it is closed."""

    a: complex
    b: complex


class Root(Struct):
    former: Index  # the generator, if this root stands for one
    is_overloaded: bool  # its feeder would break a limit if nothing were switched


class Repair(Struct):
    """The end of a fault, a derating or planned work. See `problem.damage.Damage`."""

    site: Index  # of a crew's work, or -1
    skill: Index  # that its repair or its patrol needs
    block_damage: Index
    edge_damage: Index
    first_switch: Index  # those that isolate it are this slice of the area's `isolating`
    end_switch: Index
    eases: Index  # this many of the scene's `easing_ticks` come with it, at the latest
    is_derating: bool
    is_survey: bool


class Area(NamedTuple):
    nodes: Structs[Node]
    edges: Structs[Edge]
    first_arc: Array  # by node, as in `grid.graph.Graph`
    arcs: Structs[Arc]
    roots: Structs[Root]
    travel_ticks: Array  # between sites; this and the next are those of `scenarios.model.crews.Travel`
    places: Array
    first_rest: Array  # this and the next are those of `timing.spells.Calendars`
    rests: Array
    site_calendars: Array
    repairs: Structs[Repair]
    isolating: Array
    controls: Structs[Control]  # with an edge for its `line`, and a node for its `bus`
    control_keys: Array


class Machine(Struct):
    """A generator or a battery."""

    p_min: float
    p_max: float
    s_max: float
    q_min: float
    q_max: float
    normal: complex  # its output in the normal network, where the profile is 1
    p_scale: float  # the larger, the more readily its active power is moved
    step_load: float
    ramp: float  # per tick; 0 if there is no limit
    start_up_ticks: int
    key: int
    node: Index
    edge: Index  # by which it forms an island
    profile: Index
    tank: Index  # its column in the cache, or -1 if fuel is no limit
    mode: Index
    is_simple: bool
    is_mobile: bool  # and so may still be on its way
    makes_step: bool  # leaning on its start-up takes a step of its own


class Tank(Struct):
    """By generator, in per unit times hours."""

    fuel: float
    overdraft: float  # what it would lack if nothing were switched


class Interval(Struct):
    limits: int  # its row in the forecast's limits
    key: int  # shared by the intervals that have the same load
    next_peak: int  # the next interval at which a quick check looks


class Forecast(NamedTuple):
    intervals: Structs[Interval]
    factors: Array  # by interval and profile
    hours_before: Array  # likewise
    v_limits: Array  # by row of limits, node, and low or high
    i_limits: Array  # by row of limits and edge
    allowance: Array  # by root and interval: the excess if nothing were switched


class Times(Struct):
    """See `problem.window.Window`."""

    now: int
    hold: int
    last_check: int  # every feeder's last state is checked at least until here
    end: int
    interval_ticks: int
    first_interval: int
    outlasts_cold_load: bool  # that check goes on until no load is cold


class Rules(Struct):
    max_steps: int
    operators: int
    limit_rows: int  # before any repair has eased them
    emergency_rows: int  # from a row of limits to its twin with the emergency ratings; 0 with none
    under_way_edge: int
    under_way_tick: int
    next_edge: int  # that was to follow the one under way
    transfer_ticks: int
    breaks_first: bool  # transfers are open
    makes_room: bool
    may_shed: bool
    sheds_ahead: bool  # no limit is broken yet, so an opening may wait
    has_rings: bool  # the normal state has loops
    has_holds: bool  # a regulator can be put to neutral
    is_live_outside: bool  # the area
    is_returning: bool  # to normal, after a repair


class Cold(Struct):
    """See `grid.loads.ColdLoad`. All zero if the scenario has none."""

    peak_extra: float
    rise_ticks: int
    decay_ticks: int
    step_ticks: int


class Weights(Struct):
    """How a sequence's effects add up to one cost, in weighted kWh."""

    dark_kwh: float  # lost if nothing is switched
    operation_kwh: float
    undo_kwh: float  # for each switch that a stage leaves to the way home
    crew_kw: float  # that waits for each crew's repairs, and so for its switching too
    shed: float  # on top of the energy, for dropping a supplied load
    strain: float
    passing_strain: float  # the share of that for a strain that an operation is about to end
    fuel_hours: float  # over which a lack of fuel counts as an excess of power


@inner
def interval_at(times: Times, tick: int) -> int:
    return tick // times.interval_ticks - times.first_interval
