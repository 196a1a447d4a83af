"""A drill that is stepped by its caller: observe, act, advance. The console is one such caller."""

from __future__ import annotations

import math
import os
import tempfile
import threading
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from backfeed.optimizer.plan import Plan, Snapshot
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.reports.debrief import debrief
from backfeed.runs import Result
from backfeed.scenarios.clock import ticks
from backfeed.scenarios.conditions import Conditions
from backfeed.scenarios.problems import InputError, Place
from backfeed.scenarios.scenario import Scenario
from backfeed.simulator.drill import course
from backfeed.simulator.drill.actions import Action, Entry, Intervention, checked, refusal
from backfeed.simulator.drill.advisor import Advisor, Hint
from backfeed.simulator.drill.journal import INPUTS, Journal
from backfeed.simulator.drill.preview import preview
from backfeed.simulator.drill.view import View
from backfeed.simulator.run import play

LONGEST_SKIP_MIN = 60


class Drill:
    """A scenario with its caller in the planner's place.

    With a `folder`, each action is saved as it is taken, a drill that is there already goes on, and
    `finish` makes it a result folder. A refused action raises InputError and changes nothing.
    """

    def __init__(self, scenario: Scenario, folder: str | os.PathLike[str] | None = None) -> None:
        if not isinstance(scenario, Scenario):
            raise TypeError("Drill takes a Scenario: call load_scenario(path) first")
        if scenario.study or math.isinf(scenario.horizon_min):
            raise Place(scenario.name).error("this is a study, not a drill", "Open one of its runs, and drill that.")
        self._scenario, self._lock = scenario, threading.RLock()
        self._journal = None if folder is None else Journal.begin(scenario, Path(folder))
        self._entries = list(self._journal.entries) if self._journal else []
        self._revision = 0  # goes up with every change, so that a plan made meanwhile is known to be stale
        self._hint: Hint | None = None  # while nothing has changed since
        try:
            self._replay()
        except InputError as error:
            cause = f"its actions do not fit its scenario ({error.problems[0].cause})"
            raise Place(str(folder)).error(cause, "Start the drill again in a new folder.") from None

    @property
    def is_over(self) -> bool:
        return self._exercise.world.now >= self._exercise.last_tick

    def observe(self) -> dict[str, Any]:
        """All that the control room can see, as plain data."""
        with self._lock:
            return self._view.observation() | {"is_over": self.is_over}

    def act(
        self,
        do: str,
        element: str | None = None,
        id: str | None = None,
        *,
        p_kw: float | None = None,
        job: int | None = None,
        position: int | None = None,
        at_min: float | None = None,
    ) -> None:
        """Give an order: open, close, start, dispatch, send or cancel. Time passes only in `advance`."""
        values = {
            "do": do,
            "element": element,
            "id": id,
            "p_kw": p_kw,
            "job": job,
            "position": position,
            "at_min": at_min,
        }
        action = checked(Action, values)
        with self._lock:
            if self.is_over:
                raise refusal("the drill is over")
            hint = self._hint if self._hint and self._hint.action == action else None
            advice = hint.advice if hint else None
            carry_out = self._exercise.prepare(action, advice)
            self._record(action=action, advice=advice)
            carry_out()
            if not hint:
                self._advisor.forget()

    def advance(self, minutes: float | None = None) -> None:
        """Let this much time pass or, with none given, run to the next event, but an hour at most."""
        if minutes is not None and not (isinstance(minutes, int | float) and 0 <= minutes <= 1e8):
            raise refusal(f"the clock cannot advance by {minutes!r}", "Give minutes, 0 or more.")
        with self._lock:
            world, desk = self._exercise.world, self._exercise.desk
            seen, news_count = len(world.log.events), desk.news_count

            def is_eventful() -> bool:
                return minutes is None and (len(world.log.events) > seen or desk.news_count > news_count)

            self._run(LONGEST_SKIP_MIN if minutes is None else minutes, is_eventful)

    def preview(self, do: str, element: str, id: str) -> dict[str, Any]:
        """What an operation would do after those in the queue: `effect`, `warnings` and the power flow."""
        with self._lock:
            found = preview(self._exercise, checked(Action, {"do": do, "element": element, "id": id}))
            return {"effect": found.effect, "warnings": found.warnings, **self._view.flow(found.state)}

    def hint(self) -> dict[str, Any]:
        """The planner's next step: `text`, `reason`, and `action`, which is None or the arguments for `act`."""
        while True:
            with self._lock:
                if self.is_over:
                    raise refusal("the drill is over")
                found = self._hint or self._advisor.hint()
                if isinstance(found, Hint):
                    if not self._hint:
                        self._record(is_hint=found.action is not None)
                    self._hint = found
                    action = found.action and {k: v for k, v in asdict(found.action).items() if v is not None}
                    return {"text": found.text, "reason": found.reason, "action": action}
                revision = self._revision
            plan = _planned(found)  # the slow part, during which the drill stays usable
            with self._lock:
                if revision == self._revision:
                    self._advisor.adopt(plan)

    def intervene(
        self,
        do: str,
        element: str = "line",
        id: str | None = None,
        *,
        repair_min: float | None = None,
        to_min: float | None = None,
    ) -> None:
        """As the instructor: `fault` an element now, `stick` a line's switch, or `rewind` to a minute."""
        own = checked(
            Intervention, {"do": do, "element": element, "id": id, "repair_min": repair_min, "to_min": to_min}
        )
        with self._lock:
            course.check_intervention(own, self._exercise)
            self._record(intervention=own)
            self._replay()

    def finish(self) -> Result:
        """Run the clock out and give the result. Its summary's `drill` scores it against the planner's own run."""
        with self._lock:
            self._exercise.advance(self._exercise.last_tick, lambda: False)
            if not self._is_finished:
                self._record(is_end=True)
            entries = course.standing(self._entries)
            rewinds = sum(bool(entry.intervention and entry.intervention.do == "rewind") for entry in self._entries)
        simulation = course.played(self._scenario, entries).simulation
        simulation.run_to(simulation.world.conditions.horizon_ticks)
        trainee, conditions = Result(**vars(simulation.record())), Conditions(simulation.world.scenario)
        planner = Result(**vars(play(conditions, RestorationPlanner(conditions, is_repeatable=True))))
        trainee.summary["drill"] = debrief(trainee, planner, sum(entry.is_hint for entry in entries), rewinds)
        if self._journal:
            _save(trainee, planner, self._journal.folder)
        return trainee

    @property
    def _is_finished(self) -> bool:
        return any(entry.is_end for entry in course.standing(self._entries))

    def _run(self, minutes: float, stops: Callable[[], bool]) -> None:
        self._exercise.advance(self._exercise.world.now + ticks(minutes), stops)
        self._record()

    def _record(self, **fields: Any) -> None:
        entry = Entry(tick=self._exercise.world.now, is_settled=self._exercise.is_settled, **fields)
        if self._journal:
            self._journal.append(entry)
        self._entries.append(entry)
        self._revision, self._hint = self._revision + 1, None

    def _replay(self) -> None:
        self._exercise = course.played(self._scenario, course.standing(self._entries))
        self._view, self._advisor = View(self._exercise), Advisor(self._exercise)
        self._hint = None


def _planned(snapshot: Snapshot) -> Plan:
    assert snapshot.outlook
    return RestorationPlanner(snapshot.outlook, is_repeatable=True, explains=False)(snapshot)


def _save(trainee: Result, planner: Result, folder: Path) -> None:
    """The result moves in beside the journal, its summary last."""
    from backfeed.reports.drill_pages import debrief_page

    planner.save(folder / INPUTS / "planner")
    with tempfile.TemporaryDirectory(prefix=".backfeed-", dir=folder) as scratch:
        draft = Path(scratch, "result")
        trainee.save(draft)
        (draft / "debrief.html").write_text(debrief_page(trainee, planner), "utf-8")
        (folder / "summary.json").unlink(missing_ok=True)
        for file in sorted(filter(Path.is_file, draft.rglob("*")), key=lambda file: file.name == "summary.json"):
            target = folder / file.relative_to(draft)
            target.parent.mkdir(exist_ok=True)
            file.replace(target)
