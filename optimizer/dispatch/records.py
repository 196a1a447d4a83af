"""What the dispatch works on. All is in per unit."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.controls.table import Control
from backfeed.grid.flow.sweep import Ends, Link, Slot
from backfeed.grid.quantities import Array

# What a generator does when no limit asks for anything else.
SPARE, TRIM_LOSSES, FULL_OUTPUT, KEEP_OUTPUT = range(4)
# How readily an output is moved to meet a limit. Scarce fuel has 1 or less.
FREE_SCALE, CURTAIL_SCALE = 10.0, 3.0

# The kinds of limit that compiled code knows. The last four are the sides of a former's capability, in its order.
LOW_VOLTAGE, HIGH_VOLTAGE, RATING, LOOP_RATING, COLLAPSE, OUT_OF_FUEL, STEP_LOAD, LOST_PHASE = range(8)
OUT_OF_REACH, OVER_DUTY, DISCONNECTOR = range(8, 11)
P_LOW, P_HIGH, Q_LOW, Q_HIGH = range(11, 15)


TOLERANCE_PU = 1e-6  # of the last sweep's change; the error left is some twenty times smaller


class Bridge(Struct):
    """From a feeder to the three-phase flow. See `phase_bridge`. All zero in a balanced network."""

    function: int  # addresses, like the next three
    directory: int
    flow_function: int
    flow_directory: int
    slot_count: int
    link_count: int
    control_count: int
    unit_count: int
    tolerance_pu: float  # of a balanced sweep, if it need not be exact
    relief_sweeps: int  # after which simple units are moved no further, since each move lets the controls settle anew
    limits: int  # the row that is in force
    short_slot: int  # at which something has lost a phase, or -1
    short_load: float  # at all such slots
    loss: float


class Guard(Struct):
    """From a feeder to its fault currents. See `fault_bridge`. All zero where no protection is checked."""

    function: int  # an address, like the next two
    directory: int
    survey_tables: int
    checks: int  # what the survey works out
    slot_count: int
    link_count: int
    unit_count: int
    excess: float  # as in `Dispatched`
    kind: int
    at: int  # a node or an edge


class Feeder(NamedTuple):
    """A forest laid out for the sweep, with its limits."""

    slots: Structs[Slot]
    links: Structs[Link]
    loop_y: Array
    controls: Structs[Control]
    ends: Structs[Ends]  # by slot and then by link; empty where a line carries the same current at both
    capabilities: Array  # a row of four sides for each of the first roots
    bridge: Bridge


class Follower(Struct):
    """A generator that can take a set point now."""

    p_low: float
    p_min: float  # it gives this much, or nothing at all
    p_max: float
    s_max: float
    q_min: float
    q_max: float
    p_scale: float
    normal: complex  # the output that KEEP_OUTPUT keeps
    output: complex  # as now subtracted from its slot's load
    reference: complex  # what its mode would give
    best: complex
    slot: Index
    generator: Index
    mode: Index
    is_simple: bool  # see `grid.elements.Generator`; such units come last


class Dispatched(Struct):
    """How the best set points fare."""

    excess: float  # roughly how much load must go for the limits to hold
    kind: int  # of the worst breach
    at: int  # its slot, link or root
    loss: float
    sweeps: int  # spent on finding them
