"""A drill as the browser meets it: with a clock that runs, and slow work done beside it."""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le

from backfeed.api.drills import conclude, stored_result
from backfeed.grid.clock import minutes, ticks
from backfeed.reports.drill.pages import Console
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import InputError
from backfeed.simulator.drill.actions import Action, Intervention, checked, refusal
from backfeed.simulator.drill.preview import preview
from backfeed.simulator.drill.sitting import Sitting

LONGEST_STEP_S = 1.5  # so the clock stands still while no page is watching
MOST_EVENTS = 300
STOPPING_EVENTS = frozenset(
    [
        "trip",
        "violation",
        "stuck",
        "remote_lost",
        "refused",
        "derate",
        "located",
        "repair",
        "ready",
        "free",
        "out_of_fuel",
        "empty",
    ]
)


@dataclass(frozen=True, slots=True, kw_only=True)
class ClockOrder:
    do: Literal["run", "pause", "skip", "speed"]
    speed: Annotated[float, Ge(1), Le(3600)] | None = None


class Session:
    """The page's requests move the clock. It stops by itself when something needs the trainee."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self.sitting, self.console, self.folder = Sitting(scenario, folder), Console(scenario), folder
        self.is_debriefed = stored_result(self.sitting) is not None
        self._speed = 10.0
        self._running_since_s: float | None = None
        self._busy, self._trouble, self._stamp = "", "", ""
        self._stamped: tuple[object, tuple[object, ...]] = None, ()

    def state(self, known_stamp: str = "") -> dict[str, Any]:
        """The bulk of it is left out if the page has it already."""
        sitting = self.sitting
        with sitting.lock:
            self._tick()
            if sitting.is_over and not (self._busy or self._trouble):
                self.finish()
            world, desk, state = sitting.exercise.world, sitting.exercise.desk, sitting.view.state()
            rest = (
                len(world.log.entries),
                tuple(desk.pending),
                desk.overloads.trip_tick,
                world.now // ticks(1),
            )  # fuel burns down
            if state is not self._stamped[0] or rest != self._stamped[1]:
                self._stamp, self._stamped = secrets.token_hex(6), (state, rest)
            answer = {
                "stamp": self._stamp,
                "time_min": minutes(world.now),
                "is_running": self._running_since_s is not None,
                "speed": self._speed,
                "is_over": sitting.is_over,
                "is_debriefed": self.is_debriefed,
                "busy": self._busy,
                "trouble": self._trouble,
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

    def act(self, values: dict[str, Any]) -> None:
        self.sitting.act(checked(Action, values))

    def preview(self, values: dict[str, Any]) -> dict[str, Any]:
        with self.sitting.lock:
            world, found = self.sitting.exercise.world, preview(self.sitting.exercise, checked(Action, values))
            flow = self.sitting.view.flow(found.state)
            loading_pct = found.state.flow.max_loading_pct
            return {
                "effect": found.effect,
                "warnings": found.warnings,
                "customers_out": flow["customers_out"],
                "v_min_pu": found.state.flow.lowest.v_pu,
                "v_min_phase": found.state.flow.lowest.phase,
                "max_loading_pct": loading_pct if loading_pct > 0 else None,
                "picture": self.console.picture(world, found.state),
            }

    def set_clock(self, values: dict[str, Any]) -> None:
        order = checked(ClockOrder, values, "clock")
        with self.sitting.lock:
            self._tick()
            self._speed = order.speed or self._speed
            if order.do != "speed" and not self.sitting.is_over:
                self._running_since_s = time.monotonic() if order.do == "run" else None
                if order.do == "skip":
                    self.sitting.skip()

    def ask_for_hint(self) -> None:
        def think() -> None:
            while not self.sitting.is_over and not self.sitting.think():
                self._running_since_s = None  # or each plan would be out of date as it came

        with self.sitting.lock:
            if self.sitting.is_over:
                raise refusal("the drill is over")
            if not self._busy:
                self._beside("hint", think)

    def finish(self) -> None:
        def score() -> None:
            conclude(self.sitting)
            self.is_debriefed = True

        with self.sitting.lock:
            if self._busy == "hint":
                raise refusal("the planner is still working on a hint", "Try again in a moment.")
            if not (self._busy or self.is_debriefed):
                self._beside("debrief", score)

    def intervene(self, values: dict[str, Any]) -> None:
        intervention = checked(Intervention, values)
        with self.sitting.lock:
            if self._busy == "debrief":
                raise refusal("the debrief is being made", "Try again in a moment.")
            self.sitting.intervene(intervention)
            self.is_debriefed, self._trouble = False, ""
            if intervention.do != "stick":  # which must come as a surprise
                self._running_since_s = None

    def _tick(self) -> None:
        if (since_s := self._running_since_s) is None:
            return
        log, now_s = self.sitting.exercise.world.log, time.monotonic()
        seen, self._running_since_s = len(log.entries), None

        def needs_trainee() -> bool:
            return any(row.event in STOPPING_EVENTS for row in log.rows(seen))

        self.sitting.run(min(now_s - since_s, LONGEST_STEP_S) * self._speed / 60, needs_trainee)
        if not (needs_trainee() or self.sitting.is_over):
            self._running_since_s = now_s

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

        self._busy, self._trouble, self._running_since_s = name, "", None
        threading.Thread(target=run, daemon=True).start()
