"""What changes while a sequence is played and checked."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.controls.table import Control
from backfeed.grid.flow.sweep import Ends, Link, Slot
from backfeed.grid.quantities import Array
from backfeed.optimizer.dispatch.records import Bridge, Dispatched, Follower, Guard
from backfeed.optimizer.play.kernel.given import (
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

# The values of a job's `close` that name no edge. `play.jobs.Job` explains them.
OPEN_NOW, CUT, NEXT, SEND, HAND_BACK, CLEAR, TAKE_OUT = -1, -2, -3, -4, -5, -6, -7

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


class PackedJob(Struct):
    """A `play.jobs.Job`, and what became of it when it was last played."""

    close: Index
    open: Index
    wait: int
    breaks: bool
    joins: bool
    sheds: bool
    is_used: bool
    crew: Index
    work: Index
    tick: int  # when it was done
    root: Index  # of the feeder that it acted on
    begin_tick: int  # of a stint; NEVER if its crew did not get to it


PackedJobs = Structs[PackedJob]


class Position(Struct):
    """Of a node. `root` is -1 when it is dark."""

    root: Index
    parent: Index
    up: Index  # the edge to its parent
    job: Index  # that fed it


class FeederState(Struct):
    key: int  # the XOR of its edges' keys
    cold_key: int  # likewise of its cold loads' keys, against those that it had at the start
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
    is_live: bool  # its bus


class NodeColdState(Struct):
    """See `grid.loads.ColdState`."""

    since_tick: int
    extra: float


class CrewPlace(Struct):
    free_tick: int
    stint_tick: int  # the end of its last stint that ended no fault, or of the rest in which the plan found it
    site: Index
    calendar: Index
    skills: Index
    ready_edge: Index  # whose switch it is making ready, or -1
    ready_tick: int  # if it keeps to that
    has_repairs: bool  # to make, which its switching puts off
    is_busy: bool  # with a patrol, or with a repair that has not been handed back


class Damaged(Struct):
    """A load block or an edge that faults keep dead."""

    fault_count: int
    sound_tick: int  # when the last of those that have been handed back ends


class RepairTimes(Struct):
    clear_ticks: int  # that no crew has been sent for yet, like the next
    work_ticks: int
    ready_tick: int  # from when the next stint may begin
    start_tick: int
    end_tick: int  # NEVER until a crew has been sent that will finish it
    crew: Index
    is_over: bool


class Reservation(Struct):
    """A time for which an operator is taken up."""

    begin_tick: int
    tick: int
    operator: int


class Clock(Struct):
    """How far the sequence has got."""

    tick: int  # of its latest operation
    floor_tick: int  # before which no operator is free
    steps: int
    step_start_tick: int
    switching_ticks: int
    undo_ticks: int  # that it would take to put every switch back to normal
    undo_count: int  # of the switches to be opened or closed for that, less those at the start
    warm_tick: int  # from when no load is cold
    has_waited: bool  # since the last step began
    has_desk_work: bool  # an operator has done something
    has_repairs: bool  # that have been handed back


class Scene(NamedTuple):
    """The area at one point of a sequence."""

    clock: Structs[Clock]  # one row, so that it can be copied
    positions: Structs[Position]
    closed: Array  # by edge
    feeders: Structs[FeederState]  # by root
    running: Structs[Running]
    crews: Structs[CrewPlace]
    damage: Structs[Damaged]
    repairs: Structs[RepairTimes]
    calendar: Structs[Reservation]  # the latest; empty if one operator does everything
    changed_ticks: Array  # by node, and for a feeder by its root; empty with no crews
    operated_ticks: Array  # by edge: when a crew last operated it; empty if none needs one
    easing_ticks: Array  # from which each later set of limits holds
    cold_states: Structs[NodeColdState]  # empty with no cold load
    overloads: Array  # by edge, the ticks of its last few: see `emergency`. Empty with no emergency ratings
    taps: Array  # by control: its position
    served: Array  # by node, in a three-phase network; else empty, since all that is live is served


class Booking(Struct):
    tick: int
    begin_tick: int  # of a crew's work on it
    edge: Index
    job: Index
    crew: Index  # or -1
    closes: bool


class NotedOutput(Struct):
    tick: int
    generator: int
    output: complex


class Timetable(Struct):
    operation_count: int
    set_point_count: int
    crew: int  # that the job in hand names, or -1
    # What the next live operation waits for.
    after_tick: int  # to take effect
    allowed_tick: int  # to begin
    lead_ticks: int  # spent on the second switch of its transfer
    second_edge: int  # of the transfer that has begun
    second_ticks: int  # from the first operation to that one
    is_impossible: bool


class Score(Struct):
    lost_kwh: float
    shed_kwh: float  # the part of that which was supplied at the start
    strain: float  # breaches that doing nothing would bring too, times their hours
    excess: float  # breaches beyond those: above 0, the sequence is unsafe
    penalty: float  # the excess at its present prices
    loss: float
    effort_kwh: float  # the price of its operations, and of the crews' time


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
    limits: int  # the row of the forecast's that holds for the state in hand
    is_last_state: bool
    stops_short: bool  # the last state is left unchecked, since more will follow
    is_in_passing: bool  # or it is checked only at its first moment
    is_fuel_in_doubt: bool  # or the time of an emergency rating
    checks_each_pick_up: bool


class Effort(Struct):
    visits: int  # to nodes: the search's measure of work
    trials: int
    calls: int  # from Python, each of which costs as much as thousands of visits
    walks: int  # over a feeder, so that each can mark what it has seen


class Solution(Struct):
    """A feeder's state as it was once solved."""

    key: int
    excess: float
    loss: float
    kind: Index
    at: Index
    overloaded: Index  # of the edges beyond their normal rating, the one that may be so for least long, or -1


class FlowSpace(NamedTuple):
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
    overloaded: Array  # the edges that are beyond their normal rating, up to a -1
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
    space: FlowSpace
    effort: Effort


def cost_of(score: Score, weights: Weights) -> float:
    """What every strategy minimises, in weighted kWh."""
    return score.lost_kwh + score.effort_kwh + weights.shed * score.shed_kwh + weights.strain * score.strain


def wait_for(generator: int) -> int:
    """The `wait` of a job that is held until this generator is ready."""
    return -1 - generator


def awaited_by(wait: int) -> int:
    """The generator that a negative `wait` stands for."""
    return -1 - wait


awaiting, awaited = inner(wait_for), inner(awaited_by)
