"""What the three-phase flow works on. Voltages are in per unit from phase to neutral, and powers per phase.

Each conductor at a bus is a *node*, and the last node is earth. An *element* is a matrix of admittances between
*ports*, each of which lies between two nodes: a line's ends against earth, or a transformer's coils.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.addresses import listed
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.quantities import BASE_KVA, Array

PHASE_KVA = BASE_KVA / 3

NO_ROOT, SOURCE, FORMER = range(3)
WHEN_CLOSED, WHEN_OPEN, ALWAYS = range(3)  # of an element's line, while its bus is live
REGULATOR, BY_VOLTAGE, BY_CURRENT, BY_KVAR, DIRECTION = range(5)
ONE_WAY, REGULATE_BACK, GO_NEUTRAL, COGENERATE = range(4)
BUSES, LINES, NODES, ELEMENTS, LEGS, POINTS, BUNDLES = range(7)  # the tables whose rows belong to buses
MEAN, MOST, LEAST = range(-3, 0)  # a control's pick, if it is not the number of one probe


class Node(Struct):
    v: complex
    solved: complex  # the current that is fed in, which becomes the next voltage
    first: Index  # its column of entries, of which the first is on the diagonal
    last: Index
    first_update: Index
    bus: Index
    bit: Index  # of its phase; 0 for a neutral
    is_in_use: bool


class Entry(Struct):
    """Of the admittance matrix's lower triangle, and then of its factors."""

    value: complex
    row: Index


class Stamp(Struct):
    """What an element adds to one entry, times a power of its control's scale."""

    value: complex
    at: Index
    power: Index


class Element(Struct):
    first_port: Index
    size: Index
    first_y: Index
    first_stamp: Index
    last_stamp: Index
    bus: Index
    line: Index
    when: Index
    control: Index


class Port(Struct):
    gain: float  # its voltage over that between its nodes
    weight: float  # turns its current into one that compares with the line's rating
    a: Index
    b: Index
    phase: Index  # 0 to 2, or 3 for a neutral
    is_tapped: bool
    is_at_from: bool


class Leg(Struct):
    """Of a load or a generator. Each pair of numbers holds that of P in its real part, and that of Q in the other."""

    share: complex  # of its supply's power
    z_share: complex
    i_share: complex
    exponent: complex
    anchor: complex  # an admittance in the matrix, where nothing else would fix its nodes' voltages
    y: complex  # at its rated voltage, as things are now
    inverse_v2: float  # of that voltage
    v_min: float
    v_max: float
    v_impedance: float
    a: Index
    b: Index
    supply: Index  # a row of `powers`
    needs: Index  # a generator gives nothing unless all these phases are live
    is_plain: bool  # of constant power


class Point(Struct):
    """See `phases.points`. While controls hunt, the two voltages differ."""

    inverse_base: float
    v_least: float
    v_most: float
    a: Index
    b: Index
    bus: Index


class Bundle(Struct):
    """See `phases.paths.Bundle`."""

    bus: Index
    mask: Index
    line: Index
    is_load: bool
    is_short: bool  # it is live in part


class Junction(Struct):
    """A bus."""

    z1: complex  # of its source
    z0: complex
    emf: complex  # of phase a
    supply: complex  # in per unit of all three phases, like the next
    supply_size: float  # as if each phase gave what the most loaded does
    v_mean: float
    a: Index  # the nodes of its phases; earth for one that it lacks
    b: Index
    c: Index
    n: Index  # its neutral, which a former earths
    root: Index
    own: Index  # a mask of its phases
    is_split: bool
    is_connected: bool  # its load's breaker is closed


class Carried(Struct):
    """By a line."""

    sent: float  # active power into its from end, in per unit of all three phases
    loss: float  # likewise
    current: float  # the most in any conductor
    residual: float  # the size of the next
    phase_sum: complex  # of its currents at `earth_bus`
    earth_bus: Index  # where a device with an earth element stands on it, or -1


class Settings(Struct):
    """Of a regulator, for one direction of power."""

    drop: complex  # relay volts for 1 pu of current
    drop_size: float
    set_v: float
    band_v: float


class Controller(Struct):
    """See `phases.parts.Regulator` and `Shunt`."""

    scale: float  # of its tapped ports' gain, or of its capacitor
    first_tap: float
    step: float
    volts: float  # at its relay, for 1 pu
    steps_per_volt: float  # negative if it taps another winding than it watches
    limit_pu: float
    reverse_pu: float
    on_at: float
    off_at: float
    on_below: float
    off_above: float
    on_delay: float
    off_delay: float
    kind: Index
    reverse: Index
    partner: Index  # a regulator's direction, or the other way round
    element: Index  # its own
    watched: Index  # an element
    first_probe: Index
    last_probe: Index
    local_probe: Index
    pick: Index
    least: Index
    most: Index
    most_steps: Index
    first: Index
    position: Index
    wanted: Index  # its next move
    watches_from: bool
    is_held: bool
    hunts: bool


class Probe(Struct):
    a: Index
    b: Index


class Status(Struct):
    loss: float  # in per unit of all three phases
    work: int  # in iterations
    root_count: int  # they head `scratch`
    lacks_a_phase: bool
    reads_residuals: bool
    keeps_scope: bool  # `in_scope` is as it was


class Span(Struct):
    """One table's stretch of `owners` and of `listed`."""

    first: int
    last: int
    last_listed: int


class Tables(NamedTuple):
    # Given
    first_arc: Array
    arc_edge: Array
    arc_far: Array
    arc_carries: Array
    updates: Array  # the entries that each column changes, in the order in which it is eliminated
    stamps: Structs[Stamp]
    elements: Structs[Element]
    ports: Structs[Port]
    y: Array
    probes: Structs[Probe]
    settings: Structs[Settings]  # by control: forward, and then reverse
    # Worked on
    bundles: Structs[Bundle]
    nodes: Structs[Node]
    entries: Structs[Entry]
    legs: Structs[Leg]
    points: Structs[Point]
    buses: Structs[Junction]
    lines: Structs[Carried]
    controls: Structs[Controller]
    status: Structs[Status]
    closed: Array
    phases: Array
    powers: Array  # each bus's load, each bus's fixed generation and each generator's output, in per unit
    phase_currents: Array  # by line: a, b, c and the neutral
    scratch: Array
    port_volts: Array  # of one element
    # See `scope`
    in_scope: Array  # by bus
    spans: Structs[Span]
    owners: Array  # the bus of each row
    listed: Array  # the rows that are in scope


GIVEN_COUNT = Tables._fields.index("bundles")
_STAMP, _ELEMENT, _PORT, _BUNDLE, _PROBE, _SETTINGS = (k.dtype for k in (Stamp, Element, Port, Bundle, Probe, Settings))
_NODE, _ENTRY, _LEG, _POINT, _JUNCTION = (kind.dtype for kind in (Node, Entry, Leg, Point, Junction))
_CARRIED, _CONTROLLER, _STATUS, _SPAN = (kind.dtype for kind in (Carried, Controller, Status, Span))
_INT64, _INT32, _UINT8, _BOOL, _FLOAT, _COMPLEX = map(np.dtype, (np.int64, np.int32, np.uint8, bool, float, complex))
_UINT32 = np.dtype(np.uint32)


@inner
def tables_at(address: int) -> Tables:
    return Tables(
        listed(address, 0, _INT64),
        listed(address, 1, _INT64),
        listed(address, 2, _INT64),
        listed(address, 3, _INT64),
        listed(address, 4, _INT32),
        listed(address, 5, _STAMP),
        listed(address, 6, _ELEMENT),
        listed(address, 7, _PORT),
        listed(address, 8, _COMPLEX),
        listed(address, 9, _PROBE),
        listed(address, 10, _SETTINGS),
        listed(address, 11, _BUNDLE),
        listed(address, 12, _NODE),
        listed(address, 13, _ENTRY),
        listed(address, 14, _LEG),
        listed(address, 15, _POINT),
        listed(address, 16, _JUNCTION),
        listed(address, 17, _CARRIED),
        listed(address, 18, _CONTROLLER),
        listed(address, 19, _STATUS),
        listed(address, 20, _BOOL),
        listed(address, 21, _UINT8),
        listed(address, 22, _COMPLEX),
        listed(address, 23, _FLOAT),
        listed(address, 24, _INT64),
        listed(address, 25, _COMPLEX),
        listed(address, 26, _BOOL),
        listed(address, 27, _SPAN),
        listed(address, 28, _UINT32),
        listed(address, 29, _UINT32),
    )
