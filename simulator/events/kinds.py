"""Everything that can happen in a run. `wording` turns each into a row of events.csv."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.switching import LoopRule
from backfeed.grid.network import ControlKind
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import DeviceTrip
from backfeed.grid.state import Operation
from backfeed.scenarios.model.storms.duty import Reason
from backfeed.simulator.events.purpose import Purpose

Rule = (
    LoopRule
    | Literal["loop_left_closed", "loop_at_end", "interrupts_load", "on_load"]
    | Literal["closed_on_fault", "closed_on_earths", "towards_unlocated", "lasting_overload"]
)
Unready = Literal["bus_is_live", "not_ready"]  # why a generator cannot form an island


class Safeguard(NamedTuple):
    """A tag on a switch, the earths at a place of work, or a job that is still going on."""

    kind: Literal["tag", "earths", "work"]
    place: str = ""


Objection = FaultSite | Safeguard | Breach | Unready  # to an operation: what it would feed, or what it would break


@dataclass(frozen=True, slots=True)
class Event:
    @property
    def is_violation(self) -> bool:
        return False


# Faults


@dataclass(frozen=True, slots=True)
class FaultStruck(Event):
    fault: FaultSite
    is_temporary: bool


@dataclass(frozen=True, slots=True)
class FaultLocated(Event):
    fault: FaultSite
    crew: str | None = None


@dataclass(frozen=True, slots=True)
class FaultVanished(Event):
    fault: FaultSite


@dataclass(frozen=True, slots=True)
class SourceDerated(Event):
    source: str
    max_kva: float


@dataclass(frozen=True, slots=True)
class RepairDelayed(Event):
    fault: FaultSite
    delay_min: float


@dataclass(frozen=True, slots=True)
class Repaired(Event):
    fault: FaultSite


# Planned work


@dataclass(frozen=True, slots=True)
class PermitIssued(Event):
    site: FaultSite
    job: str


@dataclass(frozen=True, slots=True)
class PermitCancelled(Event):
    site: FaultSite
    job: str


@dataclass(frozen=True, slots=True)
class SafetyStepTaken(Event):
    """A sheet's own."""

    action: str
    element: str
    id: str
    purpose: str


@dataclass(frozen=True, slots=True)
class SafetyRuleBroken(Event):
    element: str
    id: str
    text: str

    @property
    def is_violation(self) -> bool:
        return True


# Protection


@dataclass(frozen=True, slots=True)
class TrippedOnFault(Event):
    trip: DeviceTrip


@dataclass(frozen=True, slots=True)
class TrippedOnOverload(Event):
    device: Operation


@dataclass(frozen=True, slots=True)
class RecloserOpened(Event):
    line: str
    dead_time_s: float


@dataclass(frozen=True, slots=True)
class RecloserTried(Event):
    line: str
    has_held: bool


# Generators


@dataclass(frozen=True, slots=True)
class GeneratorStarting(Event):
    name: str
    start_up_min: float


@dataclass(frozen=True, slots=True)
class StartFailed(Event):
    name: str
    delay_min: float


@dataclass(frozen=True, slots=True)
class GeneratorChanged(Event):
    name: str
    change: Literal["trip", "ready", "synchronise", "connect", "out_of_fuel", "empty", "charged", "refuelled"]


@dataclass(frozen=True, slots=True)
class StandbyChanged(Event):
    name: str
    change: Literal["takes", "gives_back", "runs_dry"]


@dataclass(frozen=True, slots=True)
class MobileMoved(Event):
    name: str
    step: Literal["sent", "arrived", "released"]
    bus: str


@dataclass(frozen=True, slots=True)
class SetPointOrdered(Event):
    name: str
    p_kw: float | None  # None hands it back to automatic control


# Controls


@dataclass(frozen=True, slots=True)
class ControlMoved(Event):
    element: ControlKind
    id: str  # of its transformer, its bus or its row in shunts.csv
    position: int


@dataclass(frozen=True, slots=True)
class ControlHunts(Event):
    element: str
    id: str


@dataclass(frozen=True, slots=True)
class BankFollowed(Event):
    """A further unit of a bank of regulators goes with the first."""

    operation: Operation
    unit: str


# Crews


@dataclass(frozen=True, slots=True)
class CrewMoved(Event):
    crew: str
    step: Literal["travel", "patrol", "free"]
    bus: str  # to which it goes, from which it patrols, or at which it stands


@dataclass(frozen=True, slots=True)
class CrewBeganWork(Event):
    crew: str
    job: Operation | FaultSite
    clears: bool = False  # the trees at that fault


@dataclass(frozen=True, slots=True)
class CrewBeganSurvey(Event):
    crew: str
    head: tuple[str, str]


@dataclass(frozen=True, slots=True)
class CrewPaused(Event):
    """In the middle of a job or a trip."""

    crew: str
    reason: Reason


@dataclass(frozen=True, slots=True)
class WorkNotIsolated(Event):
    """Only a sheet can bring this about."""

    fault: FaultSite
    closed_lines: tuple[str, ...]
    is_in_an_order: bool

    @property
    def is_violation(self) -> bool:
        return self.is_in_an_order


# The control room


@dataclass(frozen=True, slots=True)
class Planned(Event):
    reasons: tuple[str, ...]
    operation_count: int
    status: str


@dataclass(frozen=True, slots=True)
class Noted(Event):
    """A remark for the reader, from a plan or about a sheet."""

    text: str


@dataclass(frozen=True, slots=True)
class Operated(Event):
    operation: Operation
    purpose: Purpose | None  # None if protection undid it at once


@dataclass(frozen=True, slots=True)
class LoadDropped(Event):
    """It stands beside an opening, and says why that may interrupt supplied load."""

    operation: Operation
    drop: Literal["break", "shed", "planned"]
    job: str = ""


@dataclass(frozen=True, slots=True)
class AlreadyInPosition(Event):
    operation: Operation


@dataclass(frozen=True, slots=True)
class OperationFailed(Event):
    operation: Operation
    is_stuck: bool  # or else its remote control is lost


@dataclass(frozen=True, slots=True)
class SwitchFreed(Event):
    line: str


@dataclass(frozen=True, slots=True)
class Refused(Event):
    operation: Operation
    objection: Objection
    is_in_a_sheet: bool = False

    @property
    def is_violation(self) -> bool:
        return self.is_in_a_sheet


@dataclass(frozen=True, slots=True)
class QueueCancelled(Event):
    operation_count: int


# Limits and rules


@dataclass(frozen=True, slots=True)
class LimitBroken(Event):
    breach: Breach
    is_normal: bool = False  # the normal network breaks it too, with no fault

    @property
    def is_violation(self) -> bool:
        return not self.is_normal


@dataclass(frozen=True, slots=True)
class OverloadBegan(Event):
    """Within an emergency rating."""

    overload: Breach
    loading_pct: float
    left_ticks: int


@dataclass(frozen=True, slots=True)
class OverloadEnded(Event):
    element: str
    id: str


@dataclass(frozen=True, slots=True)
class RuleBroken(Event):
    operation: Operation
    rule: Rule

    @property
    def is_violation(self) -> bool:
        return True
