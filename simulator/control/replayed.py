"""A planner that only hands over a user's switching sheet."""

from __future__ import annotations

from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.optimizer.plan import Plan, SetPoint, Snapshot, TimedOperation
from backfeed.scenarios.files.sheets import Sheet
from backfeed.scenarios.model.scenario import Scenario


class SheetPlanner:
    """An operation listed sooner than one operator could finish it is put back, with a warning."""

    def __init__(self, scenario: Scenario, sheet: Sheet) -> None:
        self._operations: list[TimedOperation] = []
        self._notes: list[str] = []
        self._is_handed_over = False
        first_fault = min((ticks(fault.at_min) for fault in scenario.faults), default=0)
        free_tick = 0
        for row in sheet.operations:
            tick, operation = ticks(row.time_min), scenario.operation(row.event, row.element, row.id)
            if not self._operations and tick >= first_fault and scenario.faults:
                free_tick = first_fault + ticks(scenario.locate_min)
            free_tick = max(tick, free_tick + ticks(scenario.operation_min(row.element, row.id)))
            if free_tick >= ticks(scenario.horizon_min):
                self._notes.append(f"'{operation}' falls after the end of the run")
            elif free_tick > tick:
                self._notes.append(
                    f"'{operation}' cannot be done by minute {row.time_min:g}, only by {minutes(free_tick):g}"
                )
            self._operations.append(TimedOperation(free_tick, operation))
        idle = [SetPoint(0, generator.name, 0j) for generator in scenario.generators if sheet.dispatch is not None]
        given = [SetPoint(ticks(r.time_min), r.generator, complex(r.p_kw, r.q_kvar)) for r in sheet.dispatch or ()]
        self._set_points = (*idle, *given)

    def __call__(self, snapshot: Snapshot) -> Plan:
        is_first, self._is_handed_over = not self._is_handed_over, True
        return Plan(
            operations=tuple(self._operations) if is_first else snapshot.pending,
            set_points=self._set_points,
            until_tick=NEVER,
            model="replay",
            status="replay",
            within_limits=False,
            notes=tuple(self._notes) if is_first else (),
        )
