"""What the walk knows: where it stands, the best that it has met, and what its moves choose from."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.kernel.given import Area, Cold, Machine, Rules, Times
from backfeed.optimizer.play.kernel.work import Damaged, Effort, PackedJobs, Position, Running
from backfeed.optimizer.strategies.dice import Dice


class Standing(Struct):
    """Of the sequence at which the walk stands."""

    length: int
    cost: float
    penalty: float
    opened_count: int


class Best(Struct):
    length: int
    cost: float  # energy, shedding and strain
    lost_kwh: float
    shed_cost: float
    switching_min: float
    loss: float


class Prices(Struct):
    """What the walk pays besides the cost, in weighted kWh."""

    per_minute: float  # of switching
    per_operation: float
    least: float  # of a unit of excess
    step: float  # the factor by which that price adapts
    unsafe_share: float  # of the time that a feeder should spend over its limits


class Sequences(NamedTuple):
    current: PackedJobs
    trial: PackedJobs
    best: PackedJobs
    renumbered: Array  # by job of the trial: its number once the unused ones are gone


class Steering(Struct):
    """Which moves are worth trying."""

    focus: int  # the feeder to which the moves of one trial keep, or -1
    slow_ticks: int  # a switch that takes longer is a poor place to cut
    ramp_ticks: int  # the longest that a generator takes to reach full output
    timing_matters: bool  # the load varies, or fuel is scarce
    fuel_matters: bool


class Branch(Struct):
    """A node of the dark tree behind a switch."""

    load: float  # with all below it
    node: Index
    edge: Index
    parent: Index
    is_wanted: bool
    is_decided: bool  # it is kept or cut with all below it


class View(NamedTuple):
    area: Area
    machines: Structs[Machine]
    times: Times
    rules: Rules
    cold: Cold
    dice: Dice
    effort: Effort
    steering: Steering
    standing: Standing
    # Before the sequence
    first_positions: Structs[Position]
    first_running: Structs[Running]
    damage: Structs[Damaged]
    open_edges: Array
    dark_nodes: Array
    may_start_at: Array  # by root
    # After it
    positions: Structs[Position]
    closed: Array
    is_changed: Array  # by root
    ready_ticks: Array  # by generator
    opened: Array  # the edges that it opens
    tree: Structs[Branch]  # working space
    seen: Array  # shared with the work


@inner
def was_dark(view: View, node: int) -> bool:
    return view.first_positions[node].root < 0
