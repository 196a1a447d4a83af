"""What the fault calculation works on. All is in per unit, unless its name says otherwise.

The network is a matrix of admittances between *nodes*. In a three-phase network those are a bus's conductors. In a
balanced one, a bus has a node in the positive sequence and another in the zero sequence.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.addresses import listed
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.flow.three_phase.records import Entry, Node
from backfeed.grid.quantities import Array

NO_ROOT, SOURCE = -2, -1  # any other root is the number of the generator that forms an island there

# The kinds of term. Admittances go into the matrix, by line, bus or generator.
OF_LINE, OF_SHUNTS, OF_LOADS, OF_SOURCE, OF_WEAK_SOURCE, OF_FORMER, OF_MACHINE = range(7)
# Currents go into nodes. A probe's terms turn the nodes' voltages into the current in one phase of a device.
BY_SOURCE, BY_WEAK_SOURCE, BY_FORMER, BY_INVERTER, BY_FIXED_GENERATION, PROBE = range(7, 13)
KIND_COUNT = 13

# What a survey works out. They may be added up.
REACH, GREATEST, WEAKEST = 1, 2, 4
SHOT_COUNT = 6  # at a bus: each phase to earth, and then each to the next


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
    is_earth_fault: bool  # it is the least
    is_by_earth_element: bool
    root: Index
    parent: Index  # a bus, in a spanning tree
    line: Index  # to the parent
    slot: Index  # in `live`; -1 if it is dark
    has_strength: bool  # if it is a source
    is_known: bool  # all that feeds it has a strength
    is_earthed: bool
    is_on_a_loop: bool  # its line is
    is_wanted: bool  # its goal, or that of a bus below it, has not been met yet
    is_below: bool  # the device that is being looked at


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
    live_count: int
    work: int  # in passes over the live buses
    is_phased: bool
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
    bus_nodes: Array  # three for each bus; earth for one that it lacks
    bus_entries: Array  # nine for each bus, between those
    device_of: Array  # by line, or -1
    devices: Structs[Device]
    # Worked on
    breakers: Structs[Breaker]
    nodes: Structs[Node]
    entries: Structs[Entry]
    impedances: Array  # the inverse of the matrix, by entry, and then a zero
    volts: Array  # by node: before the fault
    responses: Array  # three for each node: the current in each phase of a device, for one that is drawn there
    places: Structs[Place]
    shots: Structs[Shot]
    units: Structs[Unit]
    status: Structs[Status]
    closed: Array
    phases: Array
    live: Array  # buses, each after its parent
    scratch: Array


_TERM, _DEVICE, _BREAKER, _NODE, _ENTRY = (kind.dtype for kind in (Term, Device, Breaker, Node, Entry))
_PLACE, _SHOT, _UNIT, _STATUS = (kind.dtype for kind in (Place, Shot, Unit, Status))
_INT64, _INT32, _UINT8, _BOOL, _COMPLEX = map(np.dtype, (np.int64, np.int32, np.uint8, bool, complex))


@inner
def tables_at(address: int) -> Tables:
    return Tables(
        listed(address, 0, _INT64),
        listed(address, 1, _INT64),
        listed(address, 2, _INT64),
        listed(address, 3, _INT64),
        listed(address, 4, _UINT8),
        listed(address, 5, _INT32),
        listed(address, 6, _INT64),
        listed(address, 7, _TERM),
        listed(address, 8, _INT64),
        listed(address, 9, _INT64),
        listed(address, 10, _INT64),
        listed(address, 11, _DEVICE),
        listed(address, 12, _BREAKER),
        listed(address, 13, _NODE),
        listed(address, 14, _ENTRY),
        listed(address, 15, _COMPLEX),
        listed(address, 16, _COMPLEX),
        listed(address, 17, _COMPLEX),
        listed(address, 18, _PLACE),
        listed(address, 19, _SHOT),
        listed(address, 20, _UNIT),
        listed(address, 21, _STATUS),
        listed(address, 22, _BOOL),
        listed(address, 23, _UINT8),
        listed(address, 24, _INT64),
        listed(address, 25, _INT64),
    )
