"""What a planner is told, and what it answers. All plain data; times are ticks from the scenario's start."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from backfeed.grid.checks.emergency import Rated, Spans
from backfeed.grid.clock import NEVER
from backfeed.grid.generation import GeneratorState
from backfeed.grid.loads import ColdState
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation, Switching
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.crews import SKILLS, Skill
from backfeed.scenarios.model.scenario import Scenario

# A break stands in for a closed transfer that is not safe. An open transfer is one that the user asked for.
Drop = Literal["break", "shed", "open_transfer", "planned"]
Status = Literal["optimal", "feasible", "time_limit", "infeasible"]
ErrandKey = int | FaultSite | Operation  # by which a patrol, a repair or an opening is known from plan to plan


@dataclass(frozen=True, slots=True, kw_only=True)
class ActiveFault:
    site: FaultSite
    located_tick: int  # switching for it may begin
    repaired_tick: int  # as expected; NEVER if no repair is in sight
    work_ticks: int | None = None  # of the patrol or the repair for which it waits, if a crew has yet to begin that
    patrol_from: str = ""  # the bus at which that patrol starts
    patrol: int = 0  # its number, from 1, since the patrols of several feeders start at one substation
    suspects: tuple[int, ...] = ()  # buses that have been parted from it, but where it might be for all anyone knows
    clear_ticks: int = 0  # of tree work that is left
    ready_tick: int = 0  # until when a crew is at work that will leave it unfinished
    is_survey: bool = False  # its patrol covers the whole dark area, so it is known how long that takes
    expected_ticks: int = 0  # of the work that the survey is likely to find on the way to the average load
    job: str = ""  # it is no fault, but this planned work under its permit

    @property
    def key(self) -> int | FaultSite:
        """By which it is known from one plan to the next."""
        return self.patrol or self.site

    def work_bus(self, scenario: Scenario) -> str:
        """To which a crew is sent for it."""
        return self.patrol_from or scenario.site_of(self.site.element, self.site.id)

    def dark_ends(self, topology: Topology) -> list[int]:
        """Its own buses and its suspects, where they are dark."""
        ends = map(topology.network.bus_index.__getitem__, self.site.ends(topology.network))
        return [bus for bus in (*ends, *self.suspects) if not topology.live[bus]]

    def dark_buses(self, topology: Topology) -> Array:
        """A mask of the dark buses that are joined to it or to a suspect, or were until its own device opened."""
        return topology.network.arrays.graph.joined(self.dark_ends(topology), topology.closed)


@dataclass(frozen=True, slots=True, kw_only=True)
class Derating:
    source: str
    max_kva: float
    repaired_tick: int


@dataclass(frozen=True, slots=True, kw_only=True)
class BookedWork:
    """Planned work that has no permit yet."""

    name: str
    site: FaultSite
    due_tick: int  # of the permit
    work_ticks: int
    permit_tick: int = NEVER  # as the last plan has it


@dataclass(frozen=True, slots=True, kw_only=True)
class CrewState:
    free_tick: int  # work on a switch can be called off, so it does not count
    bus: str  # where it will be by then
    switch: Operation | None = None  # that it is making ready
    switch_tick: int = 0  # when that will be done
    repair: FaultSite | None = None  # that it is making
    is_patrolling: bool = False  # and so nobody knows when it will be free
    is_driving: bool = False  # to its next job
    is_in_stint: bool = False  # at work that ends no fault
    skills: tuple[Skill, ...] = SKILLS


@dataclass(frozen=True, slots=True, kw_only=True)
class MobileState:
    name: str
    bus: str  # where it is, or is going
    arrival_tick: int
    fuel_kwh: float


@dataclass(frozen=True, slots=True)
class Posting:
    """A mobile generator is sent to a bus."""

    name: str
    bus: str
    arrival_tick: int
    ready_tick: int  # connected, and started


@dataclass(frozen=True, slots=True)
class CrewJob:
    """What a crew is sent to do: work a manual switch, patrol from a bus, clear trees or repair a fault."""

    crew: int
    start_tick: int  # of the work, once the crew is there
    bus: str
    task: Operation | FaultSite | None  # None for a patrol
    patrol: int = 0  # as in `ActiveFault`
    clears: bool = False
    end_tick: int = 0  # of any but a switch


@dataclass(frozen=True, slots=True)
class TimedOperation:
    tick: int  # when it takes effect
    operation: Operation
    drop: Drop | None = None  # why it may interrupt supplied load
    crew: int = -1  # that works it
    has_waited: bool = False  # for something other than its switch
    is_for_a_repair: bool = False  # it isolates a fault only so that a crew may begin
    job: str = ""  # the planned work for which it clears the way
    joins: bool = True  # a closing is wanted even if both its ends turn out to be dark
    sheds: bool = False  # an opening is wanted even if no limit would break without the operations before it
    deed: int = field(default=-1, compare=False)  # in a drill: the number of the order that queued it


@dataclass(frozen=True, slots=True, kw_only=True)
class Snapshot:
    """The network as the control room sees it. It has no loop that the normal state lacks."""

    tick: int
    switching: Switching
    faults: tuple[ActiveFault, ...]
    generators: Mapping[str, GeneratorState]
    outlook: Conditions | None = None  # the network and forecast as now known, if not those the planner was given
    positions: tuple[int, ...] = ()  # of the network's controls
    cold_state: ColdState | None = None
    crews: tuple[CrewState, ...] = ()
    deratings: tuple[Derating, ...] = ()
    work: tuple[BookedWork, ...] = ()  # in order of time
    pending: tuple[TimedOperation, ...] = ()  # the rest of the last plan
    crew_jobs: tuple[CrewJob, ...] = ()  # likewise
    later_errands: tuple[tuple[int, ErrandKey], ...] = ()  # likewise
    mobiles: tuple[MobileState, ...] = ()
    standby_kwh: tuple[float, ...] = ()  # in the tank of each standby set
    overloads: tuple[tuple[Rated, Spans], ...] = ()  # so far, of whatever has an emergency rating
    expires_tick: int = NEVER  # by when a new plan will be made in any case, since much is still unknown
    is_narrowed: bool = False  # some choices have been fixed beforehand, so no bound holds for every plan
    is_ahead: bool = False  # only the state to be reached matters, so switching takes next to no time
    barred: frozenset[Operation] = frozenset()  # closings that no plan may make
    under_way: TimedOperation | None = None  # among those pending: one that an operator has begun
    after_refusal: bool = False  # so no generator should be counted on to ramp up
    after_repair: bool = False  # so the network should go back to normal where it can

    @property
    def repair_ticks(self) -> list[int]:
        return [fault.repaired_tick for fault in self.faults] + [derating.repaired_tick for derating in self.deratings]


@dataclass(frozen=True, slots=True)
class SetPoint:
    tick: int
    generator: str
    power_kva: complex


@dataclass(frozen=True, slots=True)
class Obstacle:
    """Why a load stays dark, or waits: the kind of limit, and the element that sets it."""

    kind: str
    id: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class SolverWork:
    """What a solver did with the multi-step model."""

    name: str
    is_whole_area: bool  # or else a few switches at a time
    model_count: int = 0
    rejected_count: int = 0  # solutions that failed the exact check, and were cut off
    kept_count: int = 0  # models that gave a better plan
    cone_gap: float | None = None  # of the MISOCP's last solution: 0 if it is an exact power flow


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """Every job until all is back to normal, and set points that hold until `until_tick`."""

    operations: tuple[TimedOperation, ...]
    set_points: tuple[SetPoint, ...]
    until_tick: int
    model: str | None  # None if no solver ran
    status: Status
    solver: SolverWork | None = None
    crew_jobs: tuple[CrewJob, ...] = ()  # in order of time
    later_errands: tuple[tuple[int, ErrandKey], ...] = ()  # with their crews: those beyond a storm's last job
    postings: tuple[Posting, ...] = ()
    back_ticks: Array | None = field(default=None, compare=False)  # by bus: see `optimizer.issuing`
    repair_ticks: tuple[int, ...] = ()  # as expected, in the order of the snapshot's
    permit_ticks: tuple[int, ...] = ()  # likewise, of its work; NEVER where the plan finds no way
    review_tick: int = 0  # at the first repair from then on, a new plan may do better
    is_whole: bool = True  # or else it ends at a repair, and its objective counts what is then dark as lost for good
    within_limits: bool = True
    objective: float | None = None  # weighted kWh not supplied, from now until all is back
    bound: float | None = None
    steps: int | None = None
    gains: Mapping[str, float] = field(default_factory=dict)  # weighted kWh, by each stage that ran
    refusals: tuple[str, ...] = ()  # each says which limit keeps load from its own normal supply
    notes: tuple[str, ...] = ()
    effort: int = 0  # the search's visits to nodes, which no load on the machine changes
    unfinished_size: int = 0  # nodes times choices, if the search ran out of effort

    @property
    def found_by(self) -> str:
        """The stages that gained something. With nothing to gain, the first that ran."""
        return "+".join(stage for stage, kwh in self.gains.items() if kwh > 1e-6) or next(iter(self.gains), "none")

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        return max(0.0, 1 - self.bound / self.objective) if self.objective > 0 else 0.0


@dataclass(frozen=True, slots=True)
class Progress:
    """News from a planner at work: its stage, and the best objective so far."""

    stage: str
    time_min: float
    elapsed_s: float
    objective: float | None
    left_s: float | None = None  # of the whole run, roughly; only in the stage `simulate`, between plans


class PlannerWarning(UserWarning):
    """Two parts of the planner disagree, which is a fault in Backfeed. The plan is still safe."""


Planner = Callable[[Snapshot], Plan]
