"""What the compiled enumeration works on. Powers are in per unit, and voltages and currents are squared."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.graph import Graph
from backfeed.grid.quantities import Array


class Node(Struct):
    weight_kw: float
    profile: Index
    # In the state at hand
    root: Index  # -1 if it is dark
    parent: Index
    up: Index  # the edge to its parent
    depth: Index
    closing_ticks: int  # the least that the closings on a path to it take
    parting_ticks: int  # likewise, to part it from the faults
    opening_ticks: int  # likewise, to part a whole path to it
    is_taken: bool  # by the pick-up being tried


class Edge(Struct):
    z: complex
    ratio2: float
    key: int
    closing_ticks: int  # -1 where it cannot be done, like the next
    opening_ticks: int
    not_before_tick: int  # of its closing
    a: Index
    b: Index
    was_closed: bool
    leads_to_fault: bool
    is_closed: bool


class Unit(Struct):
    """A generator."""

    start_up_ticks: int
    not_before_tick: int
    node: Index
    edge: Index  # by which it forms an island, or -1


class Slot(Struct):
    """A node of the feeder being checked."""

    power: complex  # that it takes, with all below it
    u: float
    current2: float
    node: Index
    parent: Index
    edge: Index


class Choice(Struct):
    """An edge at the rim of a pick-up, which either takes in the node beyond it or leaves that dark."""

    edge: Index
    far: Index
    option: Index
    rim_length: Index  # before that node's own edges were added
    is_operated: bool


class State(Struct):
    """A switching, and how it was reached."""

    key: int
    lost_kwh: float  # by the loads that are back
    tick: int
    busy_tick: int  # when its operations would end if none had to wait
    parent: Index
    first_operation: Index  # its own, in the log; the first is the closing that it is made for
    operation_count: Index
    is_outdone: bool


class Rules(Struct):
    now_tick: int
    until_tick: int
    interval_ticks: int
    quickest_closing_ticks: int
    loop_ticks: int  # for which a loop may be live
    root_count: Index
    sees_limits: bool


class Tally(Struct):
    ceiling_kwh: float  # no sequence is followed that must lose this much
    least_cut_kwh: float  # among those that were not followed
    best_kwh: float
    work: int
    most_work: int
    best_state: Index
    state_count: Index
    operation_count: Index
    dark_count: Index
    is_cut_short: bool


class Levels(NamedTuple):
    """Rows are by interval in the first three, and by the level that `row` gives in the rest."""

    row: Array
    factors: Array
    hours_before: Array
    draw: Array
    u_low: Array
    u_high: Array
    current2: Array
    output: Array


class Room(NamedTuple):
    graph: Graph
    nodes: Structs[Node]
    edges: Structs[Edge]
    units: Structs[Unit]
    levels: Levels
    rules: Rules
    tally: Tally
    states: Structs[State]
    ready_ticks: Array  # by state and unit
    log: Array  # of the edges that the states operate
    table: Array  # of states, by key
    dark: Array  # the dark nodes of the state at hand
    queue: Array
    rim: Structs[Choice]
    slots: Structs[Slot]
    slot_of: Array
