"""Reads a user's switching sheet: an order, or an events table."""

from __future__ import annotations

import bisect
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeVar

from backfeed.grid.elements import Battery
from backfeed.grid.quantities import Minutes, Number
from backfeed.grid.state import ACTION_OF, REGULATOR_VERBS, Action, Switched
from backfeed.scenarios.files.assignments import (
    CONTROL_ROOM,
    FIELD_CREW,
    TO_BUS,
    WORK_PARTY,
    Assignment,
    assignments_in,
    crew_named,
    if_complete,
    in_turn,
)
from backfeed.scenarios.files.safety_rows import SAFETY_ACTIONS, SafetyRow, checked_row, with_jobs
from backfeed.scenarios.formats.spellings import resolve_id
from backfeed.scenarios.formats.tables import Table, read_table
from backfeed.scenarios.formats.validation import build, field_names
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Findings, InputError, Place

Row = TypeVar("Row")

# What a result's events.csv holds besides operations.
Drop = Literal["break", "shed", "planned"]
DROPS: dict[str, Drop] = {"break": "break", "shed": "shed", "planned": "planned"}
FAILURES = ("stuck", "remote_lost")
WOULD_FEED = "it would feed the fault on "  # in the detail of a refused closing
ORDER_ACTIONS = ("start", "clear", "send", "go", "test", *SAFETY_ACTIONS)  # besides those of events
OTHER_EVENTS = (
    "fault",
    "derate",
    "cleared",
    "located",
    "travel",
    "patrol",
    "work",
    "free",
    "pause",
    "standby",
    "sent",
    "arrived",
    "released",
    "refuelled",
    "reclose",
    "lockout",
    *FAILURES,
    "freed",
    "tap",
    "direction",
    "failed_start",
    "late_repair",
    "repair",
    "trip",
    "starting",
    "ready",
    "out_of_fuel",
    "empty",
    "charged",
    "synchronise",
    "plan",
    "violation",
    "overload",
    "relieved",
    "warning",
    "refused",
    "set_point",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class SheetRow:
    time_min: Minutes
    event: Action
    element: Switched
    id: str


@dataclass(frozen=True, slots=True, kw_only=True)
class FailureRow:
    time_min: Minutes
    id: str


@dataclass(frozen=True, slots=True, kw_only=True)
class DispatchRow:
    time_min: Minutes
    generator: str
    p_kw: Number
    q_kvar: Number = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class OrderedOutput:
    """A row of an order. With no power, it gives the unit back to its usual output."""

    time_min: Minutes
    id: str
    p_kw: Number | None = None
    q_kvar: Number = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class MoveRow:
    """A mobile generator is sent to a bus or, with none, is released."""

    time_min: Minutes
    id: str
    from_bus: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class _EventRow:
    time_min: Minutes
    event: str
    element: str = ""
    id: str = ""
    detail: str = ""
    by: str = ""
    fault: int | None = None  # for which a patrol looks: its place among the scenario's, in order of time


@dataclass(frozen=True, slots=True)
class Sheet:
    operations: tuple[SheetRow, ...]
    dispatch: tuple[DispatchRow, ...] | None  # None leaves the generators to the simulator
    drops: Mapping[SheetRow, Drop]  # the openings that a second row excuses
    failures: tuple[FailureRow, ...] = ()  # the tries at which a switch did not answer
    assignments: Mapping[str, list[Assignment]] | None = None  # None leaves the crews to the simulator
    outputs: tuple[OrderedOutput, ...] | None = None  # only an order has these, and the next
    starts: tuple[OrderedOutput, ...] = ()
    moves: tuple[MoveRow, ...] = ()
    tests: tuple[SheetRow, ...] = ()  # closings that were not made, since a test showed a fault beyond them
    safety: tuple[SafetyRow, ...] = ()


def read_sheet(path: Path, scenario: Scenario) -> Sheet:
    """A sheet named events.csv brings along the dispatch.csv beside it. One with a column `action` is an order."""
    findings = Findings()
    table, is_order = _read_rows(path, findings)
    kinds = {number: cells.get("event", "").lower() for number, cells in table.rows.items()}
    for cells in (cells for cells in table.rows.values() if cells.get("element", "").lower() == "transformer"):
        cells["element"] = "line"
    given = table
    # A break or a shed is checked like the opening beside which it stands.
    actions = dict.fromkeys(DROPS, "open") | ACTION_OF
    table = replace(
        table,
        rows={
            k: cells | {"event": actions[kinds[k]]} if kinds[k] in actions else cells for k, cells in table.rows.items()
        },
    )
    rows, drops, numbers = [], {}, list[tuple[float, int]]()
    for number, kind in kinds.items():
        if is_order and kind not in (known := (*actions, *OTHER_EVENTS, *ORDER_ACTIONS)):
            findings.unknown(table.place(number, "action"), "action", kind, known, "The guide to orders lists them.")
        elif kind not in (*OTHER_EVENTS, *ORDER_ACTIONS) and (row := _build(SheetRow, table, number, findings)):
            row = replace(row, id=resolve_id(row.id, _ids_of(row.element, scenario)[1]))
            _check_switch(row, scenario, table.place(number, "id"), findings)
            if (row.element == "regulator") != (kind in REGULATOR_VERBS.values()):
                cause = f"{kind!r} is not an operation on a {row.element}"
                findings.add(
                    table.place(number, "action" if is_order else "event"),
                    cause,
                    "Write neutral or auto for a regulator, and else open or close.",
                )
            elif kind in DROPS:
                drops[row] = DROPS[kind]
            elif row.element != "regulator":
                rows.append(row)
            elif (row := replace(row, id=scenario.network.banks.get(row.id, (row.id,))[0])) not in rows:
                rows.append(row)  # a bank is one operation, however many of its units are listed
            numbers += [(row.time_min, number)] * (len(rows) - len(numbers))
    failed = (_build(FailureRow, table, number, Findings()) for number, kind in kinds.items() if kind in FAILURES)
    failures = tuple(row for row in failed if row and row.id in scenario.network.line_index)
    beside = path.with_name("dispatch.csv")
    dispatch = _read_dispatch(beside, scenario, findings) if path.name == "events.csv" and beside.is_file() else None
    outputs, starts = (
        _ordered(given, kinds, action, scenario, findings) if is_order else () for action in ("set_point", "start")
    )
    assigned = _assignments(given, kinds, is_order, scenario, findings)
    moves = _moves(given, kinds, scenario, findings)
    tests = _tests(given, kinds, scenario, findings)
    safety = _safety_rows(given, kinds, sorted(numbers), scenario, findings)
    findings.raise_any()
    rows.sort(key=lambda row: row.time_min)
    operations = [(row.time_min, scenario.operation(row.event, row.element, row.id)) for row in rows]
    sheet = Sheet(tuple(rows), dispatch, drops, failures, if_complete(assigned, operations, scenario), moves=moves)
    sheet = replace(sheet, tests=tests, safety=safety)
    return replace(sheet, dispatch=None, outputs=outputs, starts=starts) if is_order else sheet


def _safety_rows(
    table: Table, kinds: Mapping[int, str], operations: list[tuple[float, int]], scenario: Scenario, findings: Findings
) -> tuple[SafetyRow, ...]:
    """`operations` has the time and the row of each, in order."""
    found = []
    for number, kind in ((number, kind) for number, kind in kinds.items() if kind in SAFETY_ACTIONS):
        cells = {name: table.rows[number].get(name) for name in field_names(SheetRow)} | {"event": kind}
        if row := build(SafetyRow, cells, lambda keys, k=number: table.place(k, str(keys[0])), findings):  # type: ignore[misc]
            purpose = table.rows[number].get("purpose") or table.rows[number].get("detail", "")
            row = replace(row, purpose=purpose, operations_before=bisect.bisect(operations, (row.time_min, number)))
            found.append(checked_row(row, scenario, table.place(number, "id"), findings))
    return with_jobs(sorted(found, key=lambda row: row.time_min), scenario)


def _tests(table: Table, kinds: Mapping[int, str], scenario: Scenario, findings: Findings) -> tuple[SheetRow, ...]:
    found, table = [], replace(table, rows={k: cells | {"event": "close"} for k, cells in table.rows.items()})
    for number, kind in kinds.items():
        is_test = kind == "test" or (kind == "refused" and WOULD_FEED in table.rows[number].get("detail", ""))
        if is_test and (row := _build(SheetRow, table, number, findings)):
            _check_switch(row, scenario, table.place(number, "id"), findings)
            found.append(row)
    return tuple(found)


def _moves(table: Table, kinds: Mapping[int, str], scenario: Scenario, findings: Findings) -> tuple[MoveRow, ...]:
    rows, names = [], [unit.name for unit in scenario.mobile_generators]
    for number in (number for number, kind in kinds.items() if kind in ("send", "sent", "released")):
        if row := _build(MoveRow, table, number, findings):
            bus = (
                ""
                if kinds[number] == "released"
                else row.from_bus or table.rows[number].get("detail", "").removeprefix(TO_BUS)
            )
            if row.id not in names:
                findings.unknown(
                    table.place(number, "id"), "mobile generator", row.id, names, "Use a name from the scenario."
                )
            elif kinds[number] != "released" and bus not in scenario.network.bus_index:
                findings.unknown(table.place(number), "bus", bus, scenario.network.bus_index, "Name it in from_bus.")
            rows.append(replace(row, from_bus=bus))
    return tuple(sorted(rows, key=lambda row: row.time_min))


def _read_rows(path: Path, findings: Findings) -> tuple[Table, bool]:
    def read(action_column: str, sheet: str) -> Table:
        required = [action_column if name == "event" else name for name in field_names(SheetRow)]
        return read_table(
            path, required, lambda column: column in ("time_min", "p_kw", "q_kvar"), findings, sheet=sheet
        )

    try:
        return read("event", "events"), False
    except InputError as error:
        try:
            table = read("action", "order")
        except InputError:
            raise error from None
    rows = {number: cells | {"event": cells.get("action", "")} for number, cells in table.rows.items()}
    return replace(table, rows=rows), True


def _ordered(
    table: Table, kinds: Mapping[int, str], action: str, scenario: Scenario, findings: Findings
) -> tuple[OrderedOutput, ...]:
    rows, names = [], [generator.name for generator in scenario.all_units]
    for number in (number for number, kind in kinds.items() if kind == action):
        if not (row := _build(OrderedOutput, table, number, findings)):
            continue
        if row.id not in names:
            findings.unknown(table.place(number, "id"), "generator", row.id, names, "Use a name from the scenario.")
        elif (row.p_kw or 0) < 0 and not isinstance(scenario.generator(row.id), Battery):
            findings.add(table.place(number, "p_kw"), "only a battery can take power in", "Write 0 or more.")
        elif abs(row.p_kw or 0) > (most_kw := scenario.generator(row.id).p_max_kw) * 1.001:
            findings.add(table.place(number, "p_kw"), f"{row.id} is rated only {most_kw:g} kW", "Write that or less.")
        elif row.p_kw is None and action == "set_point" and scenario.generator(row.id).is_dispatchable:
            findings.add(table.place(number, "p_kw"), "the set point has no power", "Give one, or 0 to stop the unit.")
        rows.append(row)
    return tuple(sorted(rows, key=lambda row: row.time_min))


def _assignments(
    table: Table, kinds: Mapping[int, str], is_order: bool, scenario: Scenario, findings: Findings
) -> list[Assignment]:
    if not scenario.crews:
        return []
    built = {number: _build(_EventRow, table, number, Findings()) for number in kinds}
    rows = {number: replace(row, event=kinds[number]) for number, row in built.items() if row}
    if not is_order:
        return [own for own in assignments_in(list(rows.values()), scenario) if _has_a_place(own, scenario)]
    found = []
    for number, row in (
        (number, row)
        for number, row in rows.items()
        if row.by.lower() not in ("", CONTROL_ROOM, WORK_PARTY, FIELD_CREW)
    ):
        if not (crew := crew_named(row.by, scenario)):
            names = [crew.name for crew in scenario.teams]
            findings.unknown(
                table.place(number, "by"), "crew", row.by, names, f"Write '{CONTROL_ROOM}' or a crew's name."
            )
        elif row.event == "open" or row.event == "close":
            found.append(
                Assignment(
                    crew, row.time_min, "switch", (row.element, row.id), "open" if row.event == "open" else "close"
                )
            )
        elif row.event == "patrol" and row.fault is not None:
            if 0 < row.fault <= len(faults := in_turn(scenario)):
                found.append(Assignment(crew, row.time_min, "patrol", faults[row.fault - 1].site[:2]))
            else:
                findings.add(table.place(number, "fault"), f"there is no fault {row.fault}", "Count from the first.")
        elif row.event == "go" and row.id not in scenario.network.bus_index:
            findings.unknown(table.place(number, "id"), "bus", row.id, scenario.network.bus_index, "Name a bus.")
        elif row.event in ("patrol", "clear", "repair", "go"):
            found.append(Assignment(crew, row.time_min, row.event, (row.element, row.id)))  # type: ignore[arg-type]
    return found


def _has_a_place(assignment: Assignment, scenario: Scenario) -> bool:
    return assignment.kind != "go" or assignment.job[1] in scenario.network.bus_index


def _build(kind: type[Row], table: Table, number: int, findings: Findings) -> Row | None:
    values = {name: table.rows[number].get(name) for name in field_names(kind)}
    return build(kind, values, lambda keys: table.place(number, str(keys[0])), findings)


def _ids_of(element: Switched, scenario: Scenario) -> tuple[str, Collection[str]]:
    if element == "generator":
        return element, [generator.name for generator in scenario.all_units]
    if element == "regulator":
        return element, scenario.network.banks
    return ("line", scenario.network.line_index) if element == "line" else ("bus", scenario.network.bus_index)


def _check_switch(row: SheetRow, scenario: Scenario, place: Place, findings: Findings) -> None:
    kind, known = _ids_of(row.element, scenario)
    if row.id not in known:
        findings.unknown(place, kind, row.id, known, "Use an id from the scenario's network.")
    elif scenario.operation_min(row.element, row.id) is None:
        lack = {
            "line": "has no switch that may be operated",
            "load": "has no load breaker",
            "source": "is not a source",
            "generator": "is not grid-forming",
        }[row.element]
        findings.add(place, f"{kind} {row.id!r} {lack}", "Correct the row, or change the network.")


def _read_dispatch(path: Path, scenario: Scenario, findings: Findings) -> tuple[DispatchRow, ...]:
    table, names = (
        read_table(path, ["time_min", "generator", "p_kw"], lambda column: column != "generator", findings),
        [g.name for g in scenario.all_units],
    )
    rows = []
    for number in table.rows:
        if row := _build(DispatchRow, table, number, findings):
            rows.append(row)
            if row.generator not in names:
                mend = "Use a name from the scenario, or move this file away from the sheet."
                findings.unknown(table.place(number, "generator"), "generator", row.generator, names, mend)
            elif row.p_kw < 0 and not isinstance(scenario.generator(row.generator), Battery):
                findings.add(table.place(number, "p_kw"), "only a battery can take power in", "Write 0 or more.")
    return tuple(sorted(rows, key=lambda row: row.time_min))
