"""One game as the browser meets it: with a clock that runs, and slow work done beside it."""

from __future__ import annotations

import os
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from backfeed.api.attempts import marked, stored_marks, stored_result
from backfeed.console.pace import STOPPING_EVENTS, ClockOrder, Pace
from backfeed.grid.clock import minutes, ticks
from backfeed.reports.drill.pages import Console
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import InputError
from backfeed.simulator.drill.actions import Action, Intervention, Lock, checked, checked_steps, refusal
from backfeed.simulator.drill.assists.order_check import check_order
from backfeed.simulator.drill.assists.preview import Preview, preview
from backfeed.simulator.drill.oversight import orders_of, secrets_of
from backfeed.simulator.drill.sitting import Attempt, Sitting
from backfeed.simulator.study.pools import LocalPool, Pool

MOST_EVENTS = 300
_planning = threading.Lock()  # hints take turns, or a class that asks at once would slow every page


@dataclass(frozen=True, slots=True, kw_only=True)
class Locks:
    locks: tuple[Lock, ...]


def marking_pool(is_class: bool) -> Pool:
    """Debriefs need the solver, which is not safe in threads. One core is left for the pages."""
    return LocalPool(max((os.cpu_count() or 1) - 1, 1) if is_class else 1)


class Session:
    def __init__(self, scenario: Scenario, folder: Path, pool: Pool | None = None) -> None:
        """Debriefs are made in the `pool`, or else in a thread of this process."""
        self.sitting, self.folder, self._pool = Sitting(scenario, folder), folder, pool or Pool()
        self.console, self.pace = Console(self.sitting.scenario), Pace(self.sitting)
        self.is_debriefed, self.marks = stored_result(self.sitting) is not None, stored_marks(folder)
        self.on_marked: Callable[[], None] = lambda: None
        self._busy, self._trouble, self._stamp = "", "", ""
        self._stamped: tuple[object, tuple[object, ...]] = None, ()

    @cached_property
    def page(self) -> str:
        return self.console.page()

    @property
    def locks(self) -> list[Lock]:
        """A hint needs the clock to stand still."""
        return sorted({*self.sitting.locks, *(("hints",) if "pausing" in self.sitting.locks else ())})

    @property
    def doing(self) -> str:
        if self._trouble or self.sitting.is_over:
            return self._trouble or ("marked" if self.is_debriefed else "being marked")
        return "running" if self.pace.is_running else "paused"

    def state(self, known_stamp: str = "") -> dict[str, Any]:
        """The bulk of it is left out if the page has it already."""
        sitting = self.sitting
        with sitting.lock:
            self.pace.attend()
            self._finish_if_over()
            world, desk, state = sitting.exercise.world, sitting.exercise.desk, sitting.view.state()
            told = sum(1 for _ in sitting.view.events()), len(desk.errands), tuple(desk.pending), len(desk.starts)
            rest = *told, desk.overloads.trip_tick, world.now // ticks(1)  # fuel burns down
            if state is not self._stamped[0] or rest != self._stamped[1]:
                self._stamp, self._stamped = secrets.token_hex(6), (state, rest)
            answer = {
                "stamp": self._stamp,
                "time_min": minutes(world.now),
                "is_running": self.pace.is_running,
                "has_begun": self.pace.has_begun,
                "speed": self.pace.speed,
                "is_over": sitting.is_over,
                "is_debriefed": self.is_debriefed,
                "busy": self._busy,
                "trouble": self._trouble,
                "locks": self.locks,
                "hint": sitting.hint and sitting.hint.shown(),
            }
            if known_stamp != self._stamp:
                seen = {
                    key: value for key, value in sitting.view.observation().items() if key not in ("v_pu", "current_a")
                }
                answer["view"] = seen | {
                    "events": seen["events"][-MOST_EVENTS:],
                    "picture": self.console.picture(world, state),
                }
            return answer

    def oversight(self) -> dict[str, Any]:
        """For the instructor alone."""
        sitting = self.sitting
        with sitting.lock:
            if "pausing" in sitting.locks:
                self.pace.tick()
            self._finish_if_over()
            world = sitting.exercise.world
            return {
                "clock": sitting.exercise.clock(world.now),
                "doing": self.doing,
                "thinking_s": None if sitting.is_over else self.pace.thinking_s,
                "customers_out": int(world.network.arrays.customers[world.topology.unserved].sum()),
                "violations": world.log.violation_count,
                "locks": self.locks,
                "secrets": secrets_of(sitting.exercise),
                "orders": orders_of(sitting),
            }

    def act(self, values: dict[str, Any], by: str | None = None) -> None:
        action = checked(Action, values)
        self._order(lambda thought_s: self.sitting.act(action, by, thought_s))

    def carry_out(self, values: dict[str, Any], by: str | None = None) -> None:
        steps = checked_steps(values.get("steps"))
        self._order(lambda thought_s: self.sitting.carry_out(steps, by, thought_s))

    def preview(self, values: dict[str, Any]) -> dict[str, Any]:
        with self.sitting.lock:
            self._check_allowed("previews")
            found = preview(self.sitting.exercise, checked(Action, values))
            return self._shown(found) | {"picture": self.console.picture(self.sitting.exercise.world, found.state)}

    def check_order(self, values: dict[str, Any]) -> dict[str, Any]:
        with self.sitting.lock:
            self._check_allowed("previews")
            found = check_order(self.sitting.exercise, checked_steps(values.get("steps")))
            return {"steps": [self._shown(step) for step in found]}

    def set_clock(self, values: dict[str, Any]) -> None:
        with self.sitting.lock:
            self.pace.obey(checked(ClockOrder, values, "clock"))

    def ask_for_hint(self) -> None:
        def think() -> None:
            with _planning:
                while not (self.sitting.is_over or "hints" in self.locks or self.sitting.think()):
                    self.pace.stop()  # or each plan would be out of date as it came

        with self.sitting.lock:
            self._check_allowed("hints")
            self.sitting.check_running()
            if not self._busy:
                self._beside("hint", think)

    def finish(self) -> None:
        def score() -> None:
            self._pool.submit(_mark, self.sitting.end(), self.folder).result()
            self.marks, self.is_debriefed = stored_marks(self.folder), True
            self.on_marked()

        with self.sitting.lock:
            if self._busy == "hint":
                raise refusal("the planner is still working on a hint", "Try again in a moment.")
            if not (self._busy or self.is_debriefed):
                self._beside("debrief", score)

    def retry(self, values: dict[str, Any]) -> None:
        with self.sitting.lock:
            self._check_allowed("retries")
            if not self.is_debriefed:
                raise refusal("only a finished drill can be tried again", "Finish this attempt first.")
            self.intervene({"do": "retry", "to_min": values.get("to_min")})

    def intervene(self, values: dict[str, Any]) -> int:
        """Gives the number of earlier troubles that it takes back."""
        intervention, sitting = checked(Intervention, values), self.sitting
        with sitting.lock:
            if self._busy == "debrief" and not self.is_debriefed:
                raise refusal("the debrief is being made", "Try again in a moment.")
            self.pace.tick()
            told = self._news_count()
            dropped = sitting.intervene(intervention)
            self.is_debriefed, self._trouble = False, ""
            if intervention.goes_back or self._news_count() > told:  # a stop for anything else would give it away
                self.pace.notice_news()
            return dropped

    def set_locks(self, values: dict[str, Any]) -> None:
        with self.sitting.lock:
            self.pace.tick()
            self.sitting.set_locks(checked(Locks, values).locks)
            self.pace.keep_an_exam_going()

    def _order(self, give: Callable[[float], None]) -> None:
        with self.sitting.lock:
            if "pausing" in self.sitting.locks:
                self.pace.attend()
            give(self.pace.thinking_s)
            self.pace.prompt()

    def _check_allowed(self, lock: Lock) -> None:
        if lock in self.locks:
            raise refusal(f"the instructor has locked {lock}")

    def _news_count(self) -> int:
        return sum(row.event in STOPPING_EVENTS for row in self.sitting.view.events())

    def _finish_if_over(self) -> None:
        if self.sitting.is_over and not (self._busy or self._trouble):
            self.finish()

    def _shown(self, found: Preview) -> dict[str, Any]:
        flow = found.state.flow
        return {
            "effect": found.effect,
            "warnings": [*found.warnings, *found.cautions],
            "due_min": found.due_min,
            "customers_out": self.sitting.view.flow(found.state)["customers_out"],
            "v_min_pu": flow.lowest.v_pu,
            "v_min_phase": flow.lowest.phase,
            "max_loading_pct": flow.max_loading_pct if flow.max_loading_pct > 0 else None,
        }

    def _beside(self, name: str, work: Callable[[], None]) -> None:
        """The search releases the interpreter's lock, so a thread leaves the page live."""

        def run() -> None:
            try:
                work()
            except Exception as error:
                cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                self._trouble = f"The {name} could not be made. {cause}"
            finally:
                self._busy = ""

        self._busy, self._trouble = name, ""
        self.pace.stop()
        threading.Thread(target=run, daemon=True).start()


def _mark(attempt: Attempt, folder: Path) -> None:
    """In a worker, which need not send the result back."""
    marked(attempt, folder)
