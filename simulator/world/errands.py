"""A crew, and the patrols and repairs that wait for one."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import simpy

from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import ActiveFault
from backfeed.scenarios.files.assignments import survey_text
from backfeed.scenarios.model.crews import Skill
from backfeed.simulator.timing import Bell


@dataclass(eq=False)
class Team:
    name: str
    number: int
    skills: tuple[Skill, ...]
    bus: str  # where it is, or is going
    freed: Bell  # it rings when the crew is taken off its switch, and when it is idle again
    free_tick: int = 0  # as expected
    switch: Operation | None = None
    errand: Errand | None = None  # that it has been sent on
    isolating: Operation | None = None  # the opening that it is making for that errand, unasked
    is_in_stint: bool = False  # at work that ends no fault
    arrival_tick: int = 0
    start_tick: int = 0  # before which a sheet does not let its patrol or repair begin


class Survey(NamedTuple):
    head: tuple[str, str]  # the line behind which it lies or, with none, a bus in it
    buses: Array
    lines: Array

    @property
    def text(self) -> str:
        return survey_text(*self.head)


@dataclass(eq=False)
class Errand:
    """A patrol or a repair that waits for a crew. `given` succeeds with the team.

    Work that a crew will leave unfinished waits again from the moment that it begins, with what will be left.
    """

    fault: ActiveFault
    bus: str
    work_ticks: int
    given: simpy.Event
    number: int
    route: str  # of a patrol, in words that do not give the fault away
    clear_ticks: int = 0
    survey: Survey | None = None
    ready_tick: int = 0  # until when the last crew is still at it
    patrolled: set[str] = field(default_factory=set)  # the buses that patrols have passed while it waited

    @property
    def skill(self) -> Skill:
        """That it needs next."""
        return "patrol" if self.route else "clear" if self.clear_ticks else "repair"

    @property
    def text(self) -> str:
        if self.route:
            return f"patrol {self.route}"
        return f"{'clear the trees at' if self.clear_ticks else 'repair'} {self.fault.site}"

    @property
    def job(self) -> tuple[str, tuple[str, str]]:
        """As a sheet names it."""
        return self.skill, self.survey.head if self.survey else self.fault.site[:2]
