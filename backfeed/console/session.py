"""A drill as the browser meets it: with a clock that runs, and slow work done beside it."""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le

from backfeed.drills import Drill
from backfeed.reports.drill_pages import Console
from backfeed.scenarios.clock import minutes
from backfeed.scenarios.problems import InputError
from backfeed.scenarios.scenario import Scenario
from backfeed.simulator.drill.actions import Action, Intervention, checked, refusal
from backfeed.simulator.drill.preview import preview

LONGEST_STEP_S = 1.5  # so the clock stands still while no page is watching
MOST_EVENTS = 300


@dataclass(frozen=True, slots=True, kw_only=True)
class ClockOrder:
    do: Literal["run", "pause", "skip", "speed"]
    speed: Annotated[float, Ge(1), Le(3600)] | None = None


class Session:
    """The page's requests move the clock. It stops by itself at a trip, a hint or an instructor's act."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self.drill, self.console, self.folder = Drill(scenario, folder), Console(scenario), folder
        self._lock = self.drill._lock
        self._speed = 10.0
        self._running_since_s: float | None = None
        self._busy, self._trouble = "", ""
        self._hint: dict[str, Any] | None = None
        self._is_debriefed = self.drill._is_finished and (folder / "summary.json").is_file()
        self._stamp = ""
        self._stamp_of: tuple[object, ...] | None = None

    def state(self, known_stamp: str = "") -> dict[str, Any]:
        """The bulk of it is left out if the page has it already."""
        with self._lock:
            drill = self.drill
            self._tick()
            if drill.is_over and not (self._is_debriefed or self._busy or self._trouble):
                self.finish()
            world, state = drill._exercise.world, drill._view.state()
            stamp_of = (
                drill._exercise,
                state,
                len(world.log.events),
                tuple(drill._exercise.desk.pending),
                drill._exercise.desk.trip_tick,
            )
            if self._stamp_of is None or state is not self._stamp_of[1] or stamp_of != self._stamp_of:
                self._stamp, self._stamp_of = secrets.token_hex(6), stamp_of
            answer = {
                "stamp": self._stamp,
                "time_min": minutes(world.now),
                "is_running": self._running_since_s is not None,
                "speed": self._speed,
                "is_over": drill.is_over,
                "is_debriefed": self._is_debriefed,
                "busy": self._busy,
                "trouble": self._trouble,
                "hint": self._hint if drill._hint else None,
            }
            if known_stamp != self._stamp:
                seen = {key: value for key, value in drill.observe().items() if key not in ("v_pu", "current_a")}
                answer["view"] = seen | {
                    "events": seen["events"][-MOST_EVENTS:],
                    "picture": self.console.picture(world, state),
                }
            return answer

    def act(self, values: dict[str, Any]) -> None:
        self.drill.act(**asdict(checked(Action, values)))

    def preview(self, values: dict[str, Any]) -> dict[str, Any]:
        with self._lock:
            exercise = self.drill._exercise
            found = preview(exercise, checked(Action, values))
            flow, arrays = self.drill._view.flow(found.state), exercise.world.network.arrays
            loading = float((found.state.flow.current_pu / arrays.max_current_pu).max(initial=0))
            return {
                "effect": found.effect,
                "warnings": found.warnings,
                "customers_out": flow["customers_out"],
                "v_min_pu": min(flow["v_pu"].values(), default=None),
                "max_loading_pct": 100 * loading if loading > 0 else None,
                "picture": self.console.picture(exercise.world, found.state),
            }

    def set_clock(self, values: dict[str, Any]) -> None:
        order = checked(ClockOrder, values, "clock")
        with self._lock:
            self._tick()
            self._speed = order.speed or self._speed
            if order.do != "speed":
                self._running_since_s = time.monotonic() if order.do == "run" and not self.drill.is_over else None
            if order.do == "skip" and not self.drill.is_over:
                self.drill.advance()

    def ask_for_hint(self) -> None:
        def think() -> None:
            self._hint = self.drill.hint()

        with self._lock:
            if self.drill.is_over:
                raise refusal("the drill is over")
            if not self._busy:
                self._hint = None
                self._beside("hint", think)

    def finish(self) -> None:
        def score() -> None:
            self.drill.finish()
            self._is_debriefed = True

        with self._lock:
            if self._busy == "hint":
                raise refusal("the planner is still working on a hint", "Try again in a moment.")
            if not (self._busy or self._is_debriefed):
                self._beside("debrief", score)

    def intervene(self, values: dict[str, Any]) -> None:
        own = checked(Intervention, values)
        with self._lock:
            if self._busy == "debrief":
                raise refusal("the debrief is being made", "Try again in a moment.")
            self.drill.intervene(**asdict(own))
            self._is_debriefed, self._trouble = False, ""
            if own.do != "stick":  # which must come as a surprise
                self._running_since_s = None

    def _tick(self) -> None:
        if self._running_since_s is None:
            return
        drill, now_s = self.drill, time.monotonic()
        world, took_s = drill._exercise.world, min(now_s - self._running_since_s, LONGEST_STEP_S)
        seen, self._running_since_s = len(world.log.events), None

        def has_tripped() -> bool:
            return any(event.event in ("trip", "violation", "stuck") for event in world.log.events[seen:])

        drill._run(took_s * self._speed / 60, has_tripped)
        if not (has_tripped() or drill.is_over):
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
