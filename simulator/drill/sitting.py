"""One trainee's go at a drill. Each change is recorded before it is made, and any thread may ask for one."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from backfeed.grid.clock import minutes, ticks
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import InputError, Place
from backfeed.simulator.drill import course
from backfeed.simulator.drill.actions import Action, Entry, Intervention, refusal
from backfeed.simulator.drill.advisor import Advisor, Hint
from backfeed.simulator.drill.journal import Journal
from backfeed.simulator.drill.marking import mark
from backfeed.simulator.drill.view import View
from backfeed.simulator.drill.witness import Witness
from backfeed.simulator.record.record import Record
from backfeed.simulator.run import play

LONGEST_SKIP_MIN = 60


class Sitting:
    def __init__(self, scenario: Scenario, folder: Path | None) -> None:
        if scenario.study:
            raise Place(scenario.name).error("this is a study, not a drill", "Open one of its runs, and drill that.")
        self.scenario, self.folder, self.lock = scenario, folder, threading.RLock()
        self.hint: Hint | None = None  # while nothing has changed since
        self._journal = Journal.begin(scenario, folder) if folder else None
        if self._journal:
            self.scenario = self._journal.played(scenario)
        self._witness = Witness(folder) if folder else None
        self._entries = list(self._journal.entries) if self._journal else []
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
    def is_over(self) -> bool:
        return self.exercise.world.now >= self.exercise.last_tick

    @property
    def is_ended(self) -> bool:
        return any(entry.is_end for entry in course.standing(self._entries))

    @property
    def hint_count(self) -> int:
        return sum(entry.is_hint for entry in course.standing(self._entries))

    @property
    def rewind_count(self) -> int:
        return sum(entry.intervention.do == "rewind" for entry in self._entries if entry.intervention)

    def act(self, action: Action) -> None:
        with self.lock:
            self._check_running()
            hint = self.hint if self.hint and self.hint.action == action else None
            advice = hint.advice if hint else None
            carry_out = self.exercise.prepare(action, advice)
            self._record(action=action, advice=advice)
            carry_out()
            self._advisor.note(action, was_hinted=hint is not None)

    def run(self, minutes: float, stops: Callable[[], bool] = lambda: False) -> None:
        with self.lock:
            self.exercise.advance(self.exercise.world.now + ticks(minutes), stops)
            self._record()

    def skip(self) -> None:
        """To the next event, or the next reason to think again."""
        with self.lock:
            events, desk = self.exercise.world.log.entries, self.exercise.desk
            seen, news_count = len(events), desk.news_count
            self.run(LONGEST_SKIP_MIN, lambda: len(events) > seen or desk.news_count > news_count)

    def think(self) -> Hint | None:
        """A hint or, if a plan had to be made first, None. The lock is free while that is done."""
        with self.lock:
            self._check_running()
            found = self.hint or self._advisor.hint()
            if isinstance(found, Hint):
                if not self.hint:
                    self._record(is_hint=found.action is not None)
                self.hint = found
                return found
            changes = len(self._entries)
        assert found.outlook
        plan = RestorationPlanner(found.outlook, is_repeatable=True, explains=False)(found)
        with self.lock:
            if changes == len(self._entries):
                self._advisor.adopt(plan)
        return None

    def intervene(self, intervention: Intervention) -> None:
        with self.lock:
            course.check_intervention(intervention, self.exercise)
            self._record(intervention=intervention)
            self._replay()

    def end(self) -> tuple[Record, Record]:
        """Run the clock out. Gives the trainee's run, marked, and the planner's on the same scenario."""
        with self.lock:
            self.exercise.advance(self.exercise.last_tick, lambda: False)
            if not self.is_ended:
                self._record(is_end=True)
            entries = course.standing(self._entries)
        # The live exercise must stay short of the horizon, where there is no state to show.
        simulation = course.played(self.scenario, entries).simulation
        trainee, conditions = simulation.run_out(), Conditions(simulation.world.scenario)
        planner = play(conditions, RestorationPlanner(conditions, is_repeatable=True))
        trainee.summary["drill"] = mark(trainee, simulation.world.log, planner, self.hint_count, self.rewind_count)
        if self.notices:
            trainee.summary["notices"] = self.notices
        return trainee, planner

    def _check_running(self) -> None:
        if self.is_over:
            raise refusal("the drill is over")

    def _record(self, **fields: Any) -> None:
        entry = Entry(tick=self.exercise.world.now, is_settled=self.exercise.is_settled, **fields)
        if self._journal:
            self._journal.append(entry)
        if self._witness:
            self._witness.note(self.exercise.world.log)
        self._entries.append(entry)
        self.hint = None

    def _replay(self) -> None:
        self.exercise = course.played(self.scenario, course.standing(self._entries))
        self.view, self._advisor = View(self.exercise), Advisor(self.exercise)
