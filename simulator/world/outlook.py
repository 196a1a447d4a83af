"""What the control room believes, as against what is so. The planner is shown only this."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace

from backfeed.grid.clock import ticks
from backfeed.grid.elements import Generator, SwitchKind
from backfeed.grid.state import Operation
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.surprises import Surprise


class Outlook:
    """It starts from the scenario without its faults and surprises, and learns as the run goes."""

    def __init__(self, truth: Conditions) -> None:
        self._truth = truth
        self._switches: dict[str, SwitchKind] = {}
        self._factors: dict[str, float] = {}
        self._mobiles: Sequence[Generator] = ()
        self._with_mobiles: Conditions | None = None
        self._believed: Conditions | None = None if truth.scenario.surprises else truth.without_faults()

    @property
    def conditions(self) -> Conditions:
        if self._believed is None:
            self._believed, self._with_mobiles = Conditions(self._scenario()), None
        if self._with_mobiles is None:
            self._with_mobiles = functools.reduce(Conditions.with_unit, self._mobiles, self._believed)
        return self._with_mobiles

    def learn_mobiles(self, posted: Sequence[Generator]) -> None:
        self._mobiles, self._with_mobiles = posted, None

    def operation_ticks(self, operation: Operation) -> int:
        return ticks(self.conditions.scenario.operation_min(operation.element, operation.id) or 0)

    def knows_of(self, line_id: str) -> bool:
        return line_id in self._switches

    def switch_of(self, line_id: str) -> SwitchKind:
        return self.conditions.scenario.network.line(line_id).switch

    def learn_switch(self, line_id: str, kind: SwitchKind) -> None:
        self._switches[line_id], self._believed = kind, None

    def observe(self, tick: int) -> bool:
        """Expect today's departure from each forecast to last. True if that changes anything."""
        factors = self._truth.forecast_factors(tick)
        if factors == self._factors:
            return False
        self._factors, self._believed = factors, None
        return True

    def _scenario(self) -> Scenario:
        scenario = self._truth.scenario
        lines = tuple(
            replace(line, switch=self._switches[line.id], operate_min=None)
            if self._switches.get(line.id, line.switch) != line.switch
            else line
            for line in scenario.network.lines
        )
        surprises = tuple(Surprise(forecast=name, factor=factor) for name, factor in self._factors.items())
        return replace(scenario, network=replace(scenario.network, lines=lines), faults=(), surprises=surprises)
