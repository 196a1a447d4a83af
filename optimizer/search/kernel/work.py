"""What changes while a sequence is played and checked."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.controls.table import Control
from backfeed.grid.flow.sweep import Ends, Link, Slot
from backfeed.grid.quantities import Array
from backfeed.optimizer.dispatch.records import Bridge, Dispatched, Follower, Guard
from backfeed.optimizer.search.kernel.given import (
    ArcShunt,
    Area,
    Cold,
    EdgeShunt,
    Forecast,
    Machine,
    Rules,
    Tank,
    Times,
    Weights,
)

# The values of a gene's `close` that name no edge. `search.sequence.Gene` explains them.
OPEN_NOW, CUT = -1, -2

# How much a decoding checks, from the cheapest up.
NO_CHECK = 0
LAST_STATE = 1  # at the peaks of demand
PEAKS = 2  # every state, at those peaks
FUEL = 3  # and every interval in which a tank is drawn on
EVERYTHING = 4
RECORD = 5  # and note the set points
BASELINE = 6  # and take what breaks as the allowance

UNCUT, CUT_AHEAD, CUT_MADE = range(3)
NOT_SOLVED = 30_000


class PackedGene(Struct):
    """A `search.sequence.Gene`, and what became of it when it was last played."""

    wait: int
    tick: int  # when it was done
    close: Index
    open: Index
    root: Index  # of the feeder that it acted on
    breaks: bool
    joins: bool
    is_used: bool


Genes = Structs[PackedGene]


class Position(Struct):
    """Of a node. `root` is -1 when it is dark."""

    root: Index
    parent: Index
    up: Index  # the edge to its parent
    gene: Index  # that fed it


class FeederState(Struct):
    key: int  # the XOR of its edges' keys
    since_tick: int  # it has been checked up to here
    hold_tick: int  # when the last load that it has taken on can begin to go home


class Running(Struct):
    """Of a generator. The first two are as in `grid.generation.GeneratorState`."""

    ready_tick: int
    started_tick: int
    ramp_base: float  # its output at ramp_tick, from which it can rise
    ramp_tick: int
    formed_turn: int  # of two formers that are joined, the one with the lower goes on forming
    burnt: float


class NodeChill(Struct):
    """See `grid.loads.Chill`."""

    since_tick: int
    extra: float


class CrewPlace(Struct):
    free_tick: int
    site: int  # its row in the area's `job_ticks`


class Clock(Struct):
    """How far the sequence has got."""

    tick: int  # of its last operation
    steps: int
    step_start_tick: int
    switching_ticks: int
    undo_ticks: int  # that it would take to put every switch back to normal
    warm_tick: int  # from when no load is cold
    has_waited: bool  # since the last step began


class Scene(NamedTuple):
    """The area at one point of a sequence."""

    clock: Structs[Clock]  # one row, so that it can be copied
    positions: Structs[Position]
    closed: Array  # by edge
    feeders: Structs[FeederState]  # by root
    running: Structs[Running]
    crews: Structs[CrewPlace]
    chills: Structs[NodeChill]  # empty with no cold load
    taps: Array  # by control: its position
    served: Array  # by node, in a three-phase network; else empty, since all that is live is served


class Booking(Struct):
    tick: int
    edge: Index
    gene: Index
    closes: bool


class NotedOutput(Struct):
    tick: int
    generator: int
    output: complex


class Timetable(Struct):
    operation_count: int
    set_point_count: int
    ready_edge: int  # the second switch of the transfer that has begun
    ready_ticks: int  # the part of its time that has been spent already
    is_impossible: bool


class Score(Struct):
    lost_kwh: float
    shed_kwh: float  # the part of that which was supplied at the start
    strain: float  # breaches that doing nothing would bring too, times their hours
    excess: float  # breaches beyond those: above 0, the sequence is unsafe
    penalty: float  # the excess at its present prices
    loss: float


class Account(Struct):
    """The excess of one feeder or one tank. Each has its own price, so that no stubborn limit freezes the rest."""

    price: float
    excess: float  # in the last decoding
    kept: float  # in the sequence at which the walk stands


class WorstBreach(Struct):
    excess: float
    kind: int
    at: int  # a node, an edge or a generator, by its kind
    tick: int


class Checking(Struct):
    depth: int
    ceiling: float  # of the penalty, beyond which nothing more is checked
    is_last_state: bool
    is_fuel_in_doubt: bool
    checks_each_pick_up: bool


class Effort(Struct):
    visits: int  # to nodes: the search's measure of work
    trials: int
    walks: int  # over a feeder, so that each can mark what it has seen


class Solution(Struct):
    """A feeder's state as it was once solved."""

    key: int
    excess: float
    loss: float
    kind: Index
    at: Index


class Bench(NamedTuple):
    """Room for solving one feeder, and the cache of those solved."""

    slots: Structs[Slot]
    links: Structs[Link]
    loop_y: Array
    controls: Structs[Control]
    ends: Structs[Ends]
    capabilities: Array  # by generator and side
    slot_of: Array  # by node
    arc_shunts: Structs[ArcShunt]  # empty in a network with no shunts, taps or voltage-dependent loads
    edge_shunts: Structs[EdgeShunt]  # likewise
    followers: Structs[Follower]
    scratch: Array
    found: Dispatched
    bridge: Bridge
    guard: Guard
    phases: Array  # by node
    cache: Structs[Solution]
    cached_outputs: Array  # by row of the cache and tank
    cached_taps: Array  # by row of the cache and control; NOT_SOLVED for that of another feeder


class Work(NamedTuple):
    # Given
    area: Area
    forecast: Forecast
    machines: Structs[Machine]
    tanks: Structs[Tank]
    times: Times
    rules: Rules
    cold: Cold
    weights: Weights
    # Playing
    now: Scene
    cuts: Array  # by edge: UNCUT, CUT_AHEAD or CUT_MADE
    moved: Array  # the nodes that the last operation fed, moved or dropped
    seen: Array  # by node: the walk that last reached it
    timetable: Timetable
    operations: Structs[Booking]
    set_points: Structs[NotedOutput]
    # Checking
    checking: Checking
    score: Score
    worst: WorstBreach
    accounts: Structs[Account]  # the roots, and then the generators' tanks
    bench: Bench
    effort: Effort


def wait_for(generator: int) -> int:
    """The `wait` of a gene that is held until this generator is ready."""
    return -1 - generator


def awaited_by(wait: int) -> int:
    """The generator that a negative `wait` stands for."""
    return -1 - wait


awaiting, awaited = inner(wait_for), inner(awaited_by)
