"""One trainee's game. Each change is recorded before it is made, and any thread may ask for one."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from backfeed.grid.clock import minutes, ticks
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.optimizer.work.booking import with_times
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.storms.exposure import as_one_run
from backfeed.scenarios.problems import InputError, Place
from backfeed.simulator.drill import course
from backfeed.simulator.drill.actions import Action, Entry, Intervention, Lock, refusal
from backfeed.simulator.drill.assists.advisor import Advisor, Hint
from backfeed.simulator.drill.assists.order_check import order_operations
from backfeed.simulator.drill.interventions import check_intervention
from backfeed.simulator.drill.journal import Journal
from backfeed.simulator.drill.view import View
from backfeed.simulator.drill.witness import Witness

LONGEST_SKIP_MIN = 60


class Attempt(NamedTuple):
    """A game that has ended, as plain data that another process can mark."""

    scenario: Scenario  # with all that the instructor added
    entries: list[Entry]
    rewind_count: int = 0
    notices: tuple[str, ...] = ()


def as_a_drill(scenario: Scenario) -> Scenario:
    """With its weather's damage drawn. A trainee cannot send mobile generators, so the planner has none either."""
    if scenario.study:
        mend = "Run it, and then drill one of its runs: backfeed drill STUDY_FOLDER --run ID."
        raise Place(scenario.name).error("this is a study, not a drill", mend)
    scenario = with_times(as_one_run(scenario))
    return replace(scenario, mobile_generators=()) if scenario.mobile_generators else scenario


class Sitting:
    def __init__(self, scenario: Scenario, folder: Path | None, entries: Iterable[Entry] = ()) -> None:
        """One without a folder may begin with `entries`."""
        scenario = as_a_drill(scenario)
        self.scenario, self.folder, self.lock = scenario, folder, threading.RLock()
        self.hint: Hint | None = None  # while nothing has changed since
        self.unsaved_marks: list[dict[str, Any]] = []  # of each attempt, for a game that has no folder
        self._journal = Journal.begin(scenario, folder) if folder else None
        if self._journal:
            self.scenario = self._journal.played(scenario)
        self._witness = Witness(folder) if folder else None
        self._entries = list(self._journal.entries if self._journal else entries)
        self.locks = next((entry.locks for entry in reversed(self._entries) if entry.locks is not None), ())
        try:
            self._replay()
        except InputError as error:
            cause = f"its actions do not fit its scenario ({error.problems[0].cause})"
            raise Place(str(folder)).error(cause, "Start the drill again in a new folder.") from None
        if self._witness:
            self._witness.compare(self.exercise.world.log, minutes(self.exercise.world.now))

    @property
    def notices(self) -> list[str]:
        return self._witness.notices if self._witness else []

    @property
    def entries(self) -> list[Entry]:
        """Those that stand."""
        return course.standing(self._entries)

    @property
    def is_over(self) -> bool:
        return self.exercise.world.now >= self.exercise.last_tick

    @property
    def is_ended(self) -> bool:
        return any(entry.is_end for entry in self.entries)

    @property
    def rewind_count(self) -> int:
        return course.rewind_count(self._entries)

    def act(self, action: Action, by: str | None = None, thought_s: float | None = None) -> None:
        with self.lock:
            self.check_running()
            hint = self.hint if self.hint and self.hint.action == action else None
            advice = hint.advice if hint else None
            carry_out = self.exercise.prepare(action, advice)
            self._record(self._entry(action=action, advice=advice, by=by, thought_s=thought_s))
            carry_out()
            self._advisor.note(action, was_hinted=hint is not None)

    def carry_out(self, steps: Sequence[Action], by: str | None = None, thought_s: float | None = None) -> None:
        """Queue a whole switching order, or none of it."""
        with self.lock:
            self.check_running()
            order_operations(self.exercise, steps)
            counts = accumulate((step.do != "start" for step in steps), initial=len(self.exercise.desk.pending))
            steps = [replace(s, position=k) if s.do == "start" else s for s, k in zip(steps, counts, strict=False)]
            first = self._entry(action=steps[0], by=by, thought_s=thought_s)
            self._record(first, *(replace(first, action=step, is_settled=False, thought_s=None) for step in steps[1:]))
            for step in steps:
                self.exercise.prepare(step)()
                self._advisor.note(step, was_hinted=False)

    def run(self, minutes: float, stops: Callable[[], bool] = lambda: False) -> None:
        with self.lock:
            self.exercise.advance(self.exercise.world.now + ticks(minutes), stops)
            self._record(self._entry())

    def skip(self) -> None:
        """To the next event, or the next reason to think again. A stop for a silent fault would give it away."""
        with self.lock:
            world, desk, seen = self.exercise.world, self.exercise.desk, len(self.exercise.world.log.entries)

            def news() -> tuple[int, int]:
                return desk.news_count - (0 if self._advisor.has_plan else world.silent_count), len(desk.errands)

            known = news()
            on_duty_min = (minutes(desk.crews.duty_tick(team) - world.now) for team in desk.crews.idle.items)
            longest_min = min([LONGEST_SKIP_MIN, *(wait_min for wait_min in on_duty_min if wait_min > 0)])
            self.run(longest_min, lambda: any(self.view.events(seen)) or news() != known)

    def think(self) -> Hint | None:
        """A hint or, if a plan had to be made first, None. The lock is free while that is done."""
        with self.lock:
            self.check_running()
            found = self.hint or self._advisor.hint()
            if isinstance(found, Hint):
                if not self.hint:
                    self._record(self._entry(is_hint=found.action is not None))
                self.hint = found
                return found
            changes = len(self._entries)
        assert found.outlook
        plan = RestorationPlanner(found.outlook, is_repeatable=True, explains=False)(found)
        with self.lock:
            if changes == len(self._entries):
                self._advisor.adopt(plan)
        return None

    def intervene(self, intervention: Intervention) -> int:
        """Gives the number of earlier troubles that it takes back."""
        with self.lock:
            count = sum(bool(entry.intervention) for entry in self.entries)
            check_intervention(intervention, self.exercise)
            self._record(self._entry(intervention=intervention))
            self._replay()
            return max(count - sum(bool(entry.intervention) for entry in self.entries), 0)

    def set_locks(self, locks: Iterable[Lock]) -> None:
        with self.lock:
            entry = self._entry(locks=tuple(sorted(set(locks))))
            self._record(entry)
            self.locks = entry.locks or ()

    def end(self) -> Attempt:
        """Run the clock out. The live exercise stays short of the horizon, where there is no state to show."""
        with self.lock:
            self.exercise.advance(self.exercise.last_tick, lambda: False)
            if not self.is_ended:
                self._record(self._entry(is_end=True))
            return Attempt(*course.resolved(self.scenario, self.entries), self.rewind_count, tuple(self.notices))

    def check_running(self) -> None:
        if self.is_over:
            raise refusal("the drill is over")

    def _entry(self, **fields: Any) -> Entry:
        return Entry(tick=self.exercise.world.now, is_settled=self.exercise.is_settled, **fields)

    def _record(self, *entries: Entry) -> None:
        if self._journal:
            self._journal.append(*entries)
        if self._witness:
            self._witness.note(self.exercise.world.log)
        self._entries += entries
        self.hint = None

    def _replay(self) -> None:
        self.exercise = course.played(self.scenario, self.entries)
        self.view, self._advisor = View(self.exercise), Advisor(self.exercise)
