"""What the fault calculation works on. All is in per unit, unless its name says otherwise.

The network is a matrix of admittances between *nodes*. In a three-phase network those are a bus's conductors. In a
balanced one, a bus has a node in the positive sequence and another in the zero sequence.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.compiled.shared import reader_of
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.flow.three_phase.records import Entry, Node
from backfeed.grid.quantities import Array

NO_ROOT, SOURCE = -2, -1  # any other root is the number of the generator that forms an island there

# The kinds of term. Admittances go into the matrix, by line, bus or generator.
OF_LINE, OF_COOL_LINE, OF_OPEN_LINE = LINE_KINDS = range(3)
OF_SHUNTS, OF_LOADS, OF_MOTORS, OF_SOURCE, OF_WEAK_SOURCE, OF_FORMER, OF_MACHINE = range(3, 10)
# Currents go into nodes. A probe's terms turn the nodes' voltages into the current in one phase of a device.
BY_SOURCE, BY_WEAK_SOURCE, BY_FORMER, BY_INVERTER, BY_FIXED_GENERATION, PROBE = range(10, 16)
KIND_COUNT = 16
UNIT_KINDS = OF_FORMER, OF_MACHINE, BY_FORMER, BY_INVERTER

# What a survey works out. They may be added up.
REACH, GREATEST, WEAKEST = 1, 2, 4
TO_EARTH, TO_PHASE, TO_NEUTRAL = 0, 3, 6  # the first of the three shots of each kind at a bus
SHOT_COUNT = 9
BUS_NODES = 4  # the phases and the neutral


class Term(Struct):
    value: complex
    at: Index  # an entry or a node


class Place(Struct):
    """A bus."""

    base_a: float
    set_v: float  # before the fault; 0 if it is what the sources give
    goal: float  # a reach beyond this need not be known exactly
    i3: float  # 0 where there is no such fault, like the next two
    i2: float
    i1: float
    reach: float  # the least current that its best device sees, over that device's pick-up; infinite if none is set
    seen: float  # that current
    seen_by: Index  # that device
    shot: Index  # the least
    is_by_earth_element: bool
    root: Index
    parent: Index  # a bus, in a spanning tree
    line: Index  # to the parent
    slot: Index  # in `live`, while its part is worked on; -1 if it is dark
    is_surveyed: bool
    has_strength: bool  # if it is a source
    is_known: bool  # all that feeds it has a strength
    is_earthed: bool
    is_on_a_loop: bool  # its line is
    is_wanted: bool  # its goal, or that of a bus below it, has not been met yet


class Rung(Struct):
    """A node's place in the tree of elimination: its voltage depends only on those of the nodes above it."""

    above: Index  # the first node in use that its column has, or -1
    is_listed: bool


class Shot(Struct):
    """One kind of fault at one bus, and the device that sees it best."""

    current: complex  # 0 if there is no such fault
    ratio: float
    seen: float
    seen_by: Index
    is_by_earth_element: bool
    is_checked: bool  # a device that feeds it has a setting for such faults


class Device(Struct):
    """On a line, or at a generator."""

    pickup: float
    earth_pickup: float
    line: Index  # or -1
    is_fuse: bool


class Breaker(Struct):
    """Whatever has a breaking capacity."""

    duty_a: float
    line: Index
    bus: Index  # where it stands
    other_bus: Index  # likewise, if it has a switch at each end


class Unit(Struct):
    bus: Index
    device: Index  # or -1
    is_running: bool  # and follows


class Status(Struct):
    stride: int  # in `first_term`, from one kind to the next
    earth: int  # the last node
    seed_count: int
    surveyed_count: int
    live_count: int
    node_count: int  # in `order`
    work: int  # in passes over the live buses, at most
    is_phased: bool
    has_hot_lines: bool  # the greatest case then has OF_COOL_LINE in place of OF_LINE
    has_motors: bool
    has_one_case: bool  # the weakest case has the same matrix as the greatest


class Tables(NamedTuple):
    # Given
    first_arc: Array
    arc_edge: Array
    arc_far: Array
    arc_carries: Array
    own_phases: Array  # by bus
    updates: Array  # see `grid.flow.three_phase.factors`
    first_term: Array  # by kind and owner
    terms: Structs[Term]
    bus_nodes: Array  # BUS_NODES for each bus; earth for one that it lacks
    bus_entries: Array  # for each bus, between each two of those
    first_node: Array  # by bus, in `own_nodes`
    own_nodes: Array
    device_of: Array  # by line, or -1, like the next
    breaker_of: Array
    devices: Structs[Device]
    # Worked on
    breakers: Structs[Breaker]
    nodes: Structs[Node]
    entries: Structs[Entry]
    places: Structs[Place]
    units: Structs[Unit]
    status: Structs[Status]
    # Worked on, from zero
    impedances: Array  # the inverse of the matrix, by entry, and then a zero
    volts: Array  # by node: before the fault
    responses: Array  # three for each node: the current in each phase of a device, for one that is drawn there
    rungs: Structs[Rung]
    shots: Structs[Shot]
    closed: Array
    phases: Array  # by bus; 0 outside the connected part that is being worked on
    seeds: Array  # buses, whose parts are to be surveyed
    surveyed: Array  # the buses of those parts, live or dark
    live: Array  # the buses of one part, each after its parent
    order: Array  # its nodes, each after the one above it
    needed: Array  # those of them that one device needs, likewise
    scratch: Array


_DTYPES: dict[str, Any] = dict.fromkeys(Tables._fields, np.int64) | {
    "own_phases": np.uint8,
    "updates": np.int32,
    "terms": Term.dtype,
    "devices": Device.dtype,
    "breakers": Breaker.dtype,
    "nodes": Node.dtype,
    "entries": Entry.dtype,
    "places": Place.dtype,
    "units": Unit.dtype,
    "status": Status.dtype,
    "impedances": complex,
    "volts": complex,
    "responses": complex,
    "rungs": Rung.dtype,
    "shots": Shot.dtype,
    "closed": bool,
    "phases": np.uint8,
}
tables_at = reader_of(Tables(**_DTYPES))
