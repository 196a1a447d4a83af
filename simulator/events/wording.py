"""Events as the rows of events.csv. Users' scripts read this text, so it must not change."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.checks.breach import Breach
from backfeed.grid.clock import NEVER, minutes
from backfeed.grid.flow.result import HUNTS
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.scenarios.files.assignments import TO_BUS, job_text, survey_text
from backfeed.scenarios.files.safety_rows import FOR_JOB
from backfeed.scenarios.files.sheets import WOULD_FEED
from backfeed.scenarios.phrases import count_of, some
from backfeed.simulator.events import kinds
from backfeed.simulator.events.purpose import Purpose

IN_THE_NORMAL_NETWORK = "already in the normal network: "
TO_POSITION = "to position "
DIRECTIONS = ("forward", "reverse")
RULES = {
    "loop_forbidden": "makes a loop, though transfers are open",
    "loop_not_opened": "a loop is left closed: the operation after a closing must open it",
    "loop_left_closed": "the loop that it made is not opened in time",
    "loop_at_end": "the loop that it made is still closed at the end",
    "towards_unlocated": "energised a section in which a fault had not been located",
    "interrupts_load": "interrupts supplied load",
    "closed_on_fault": "closed on to a fault",
    "closed_on_earths": "closed on to the earths of planned work",
    "on_load": "a disconnector may neither make nor break load current",
    "lasting_overload": "tripped by a lasting overload",
}
PURPOSES = {
    "restores": "restores {load}",
    "forms_loaded_island": "forms an island with {load}",
    "energises": "energises a section with no load",
    "interrupts": "interrupts {load}",
    "cuts_off": "cuts off a section with no load",
    "closes_loop": "{transfer}: closes the loop",
    "opens_loop": "{transfer}: opens the loop",
    "parallels": "puts a path back in parallel",
    "opens_ring": "opens one of the paths in parallel",
    "joins_island": "joins an island to the rest",
    "forms_island": "forms an island",
    "connects": "connects it to its live bus",
    "ends_island": "ends its island",
    "prepares": "prepares a dark section",
    "holds_back": "holds this load back",
    "isolates": "isolates the fault on {fault}",
    "isolates_work": "isolates {fault} for {job}",
    "holds_taps": "holds its taps at neutral",
    "frees_taps": "gives its taps back to their control",
    "returns": "return to normal",
    "limits_pick_up": "limits what the next closing picks up",
}
GENERATOR_CHANGES = {"trip": "its bus is dark", "synchronise": "its island has been taken over, and it follows"}
DROPS = {"break": "break before make, since no closed transfer is safe", "shed": "sheds load to keep a limit"}
CREW_STEPS = {"travel": "to", "patrol": "from", "free": "at"}
PAUSES = {"shift": "its shift is over", "weather": "it stands down for the weather", "leaves": "it leaves"}
STANDBY_CHANGES = {"takes": "takes its load", "gives_back": "gives its load back", "runs_dry": "is out of fuel"}
SAFEGUARDS = {
    "tag": "it is tagged",
    "earths": "it would close on to the earths on {}",
    "work": "it would make {} live while its planned work is going on",
}
UNREADY = {"bus_is_live": "its bus is live", "not_ready": "it is not ready"}


class Words(NamedTuple):
    """The columns of events.csv after the time."""

    event: str
    element: str = ""
    id: str = ""
    detail: str = ""


def word(event: kinds.Event) -> Words:
    words = _of_faults(event) or _of_protection(event) or _of_plant(event) or _of_the_room(event)
    if words is None:
        raise TypeError(f"{type(event).__name__} has no wording")
    return words._replace(event="violation") if event.is_violation else words


def purpose_text(purpose: Purpose) -> str:
    load = f"{purpose.load_kw:,.0f} kW, {count_of(purpose.customers, 'customer')}"
    transfer = "return to normal" if purpose.is_return else "load transfer"
    return PURPOSES[purpose.kind].format(load=load, transfer=transfer, fault=purpose.fault, job=purpose.job)


def objection_text(objection: kinds.Objection) -> str:
    if isinstance(objection, FaultSite):
        return f"{WOULD_FEED}{objection}"
    if isinstance(objection, kinds.Safeguard):
        return SAFEGUARDS[objection.kind].format(objection.place)
    if isinstance(objection, Breach):
        return f"{objection.element} {objection.id} would break a limit ({objection.phrase()})"
    return UNREADY[objection]


def _about(name: str, subject: FaultSite | Operation | Breach, detail: str = "") -> Words:
    return Words(name, subject.element, subject.id, detail)


def _of_faults(event: kinds.Event) -> Words | None:
    match event:
        case kinds.FaultStruck(fault, is_temporary):
            return _about("fault", fault, "temporary" if is_temporary else "")
        case kinds.FaultLocated(fault, crew):
            return _about("located", fault, "" if crew is None else f"by crew {crew}")
        case kinds.FaultVanished(fault):
            return _about("cleared", fault, "the fault has gone by itself")
        case kinds.SourceDerated(source, max_kva):
            return Words("derate", "source", source, f"to {max_kva:,.0f} kVA")
        case kinds.RepairDelayed(fault, delay_min):
            return _about("late_repair", fault, f"by {delay_min:g} min")
        case kinds.Repaired(fault):
            return _about("repair", fault)
        case kinds.PermitIssued(site, job):
            return _about("permit", site, FOR_JOB + job)
        case kinds.PermitCancelled(site, job):
            return _about("cancel_permit", site, FOR_JOB + job)
        case kinds.SafetyStepTaken(action, element, name, purpose):
            return Words(action, element, name, purpose)
        case kinds.SafetyRuleBroken(element, name, text):
            return Words("violation", element, name, text)
    return None


def _of_protection(event: kinds.Event) -> Words | None:
    match event:
        case kinds.TrippedOnFault(trip):
            detail = "its own protection" if trip.is_own_protection else f"clears the fault on {trip.fault}"
            return _about("trip", trip.device, detail)
        case kinds.TrippedOnOverload(device):
            return _about("trip", device, "a lasting overload")
        case kinds.RecloserOpened(line, dead_time_s):
            return Words("trip", "line", line, f"for {dead_time_s:g} s")
        case kinds.RecloserTried(line, has_held):
            return (
                Words("reclose", "line", line)
                if has_held
                else Words("lockout", "line", line, "the fault is still there")
            )
        case kinds.LimitBroken(breach, is_normal):
            return _about("warning", breach, IN_THE_NORMAL_NETWORK * is_normal + breach.phrase())
        case kinds.OverloadBegan(overload, loading_pct, left_ticks):
            limit = f" for {round(minutes(left_ticks), 1):,g} min" * (left_ticks < NEVER)
            return _about("overload", overload, f"carries {loading_pct:.0f}%, which its emergency rating allows{limit}")
        case kinds.OverloadEnded(element, name):
            return Words("relieved", element, name, "is back within its normal rating")
        case kinds.RuleBroken(operation, rule):
            return _about("violation", operation, RULES[rule])
    return None


def _of_plant(event: kinds.Event) -> Words | None:
    match event:
        case kinds.GeneratorStarting(name, start_up_min):
            return Words("starting", "generator", name, f"ready in {start_up_min:g} min")
        case kinds.StartFailed(name, delay_min):
            return Words("failed_start", "generator", name, f"the next try takes {delay_min:g} min")
        case kinds.GeneratorChanged(name, "connect"):
            return Words("synchronise", "generator", name, "it has joined a live bus, and follows")
        case kinds.GeneratorChanged(name, change):
            return Words(change, "generator", name, GENERATOR_CHANGES.get(change, ""))
        case kinds.SetPointOrdered(name, p_kw):
            return Words("set_point", "generator", name, "automatic" if p_kw is None else f"{p_kw:g} kW")
        case kinds.ControlMoved("direction", name, position):
            return Words("direction", "regulator", name, DIRECTIONS[position])
        case kinds.ControlMoved(element, name, position):
            return Words("tap", element, name, f"{TO_POSITION}{position}")
        case kinds.ControlHunts(element, name):
            return Words("warning", element.replace("direction", "regulator"), name, HUNTS)
        case kinds.BankFollowed(operation, unit):
            return Words(operation.verb, "regulator", unit, f"with {operation.id}")
        case kinds.CrewMoved(crew, step, bus):
            return Words(step, "crew", crew, f"{CREW_STEPS[step]} bus {bus}")
        case kinds.CrewBeganWork(crew, job, clears):
            return Words("work", "crew", crew, job_text(job, clears))
        case kinds.CrewBeganSurvey(crew, head):
            return Words("patrol", "crew", crew, survey_text(*head))
        case kinds.CrewPaused(crew, reason):
            return Words("pause", "crew", crew, PAUSES[reason])
        case kinds.StandbyChanged(name, change):
            return Words("standby", "generator", name, STANDBY_CHANGES[change])
        case kinds.MobileMoved(name, step, bus):
            return Words(step, "generator", name, f"{TO_BUS if step == 'sent' else 'at bus '}{bus}")
        case kinds.WorkNotIsolated(fault, lines):
            return _about("warning", fault, f"a crew works on it, though it is not isolated by {some(lines)}")
    return None


def _of_the_room(event: kinds.Event) -> Words | None:
    match event:
        case kinds.Planned(reasons, count, status):
            return Words(
                "plan", detail=f"after {' and '.join(reasons)}: {count} operation{'s' * (count != 1)}, {status}"
            )
        case kinds.Noted(text):
            return Words("warning", detail=text)
        case kinds.Operated(operation, purpose):
            return _about(operation.verb, operation, purpose_text(purpose) if purpose else "")
        case kinds.LoadDropped(operation, drop, job):
            return _about(drop, operation, FOR_JOB + job if job else DROPS[drop])
        case kinds.AlreadyInPosition(operation):
            return _about("warning", operation, f"not operated: it is {operation.position} already")
        case kinds.OperationFailed(operation, is_stuck):
            return _about("stuck" if is_stuck else "remote_lost", operation, f"'{operation.action}' failed")
        case kinds.SwitchFreed(line):
            return Words("freed", "line", line)
        case kinds.Refused(operation, objection):
            return _about("refused", operation, f"'{operation.verb}' refused: {objection_text(objection)}")
        case kinds.QueueCancelled(count):
            return Words("warning", detail=f"the {count} queued after that have been cancelled")
    return None
