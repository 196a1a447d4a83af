"""A drill that is stepped from Python: observe, act, advance."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backfeed.api.attempts import conclude
from backfeed.api.runs import Result
from backfeed.grid.quantities import Count, Minutes
from backfeed.scenarios.files.made import taken_scenario
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Place
from backfeed.simulator.drill.actions import Action, Intervention, checked, checked_steps
from backfeed.simulator.drill.assists.order_check import check_order
from backfeed.simulator.drill.assists.preview import Preview, preview
from backfeed.simulator.drill.sitting import Sitting, as_a_drill
from backfeed.simulator.drill.variations import Variations, drill_of_run

if TYPE_CHECKING:
    from backfeed.api.studies import Study


@dataclass(frozen=True, kw_only=True)
class _Step:
    minutes: Minutes


@dataclass(frozen=True, kw_only=True)
class _Seed:
    seed: Count


class Drill:
    """A scenario with its caller in the planner's place.

    With a `folder`, each action is saved as it is taken, a drill that is there already goes on, and
    `finish` makes it a result folder. A refused action raises InputError and changes nothing.
    """

    def __init__(self, scenario: Scenario, folder: str | os.PathLike[str] | None = None) -> None:
        scenario = taken_scenario(scenario, "Drill")
        self._sitting = Sitting(scenario, None if folder is None else Path(folder))
        for notice in self._sitting.notices:
            warnings.warn(notice, stacklevel=2)

    @property
    def is_over(self) -> bool:
        return self._sitting.is_over

    def observe(self) -> dict[str, Any]:
        """All that the control room can see, as plain data."""
        return self._sitting.view.observation()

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
        """Give an order: open, close, neutral, auto, start, dispatch, send or cancel. Only `advance` moves time."""
        values = {
            "do": do,
            "element": element,
            "id": id,
            "p_kw": p_kw,
            "job": job,
            "position": position,
            "at_min": at_min,
        }
        self._sitting.act(checked(Action, values))

    def advance(self, minutes: float | None = None) -> None:
        """Let this much time pass or, with none given, run to the next event, but an hour at most."""
        if minutes is None:
            self._sitting.skip()
        else:
            self._sitting.run(options(_Step, minutes=minutes).minutes)

    def preview(self, do: str, element: str, id: str) -> dict[str, Any]:
        """What an operation would do after those in the queue: `effect`, `warnings` and the power flow."""
        return self._shown(preview(self._sitting.exercise, checked(Action, {"do": do, "element": element, "id": id})))

    def check_order(self, steps: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """A preview of each step of a switching order. A step has `do`, `element`, `id` and perhaps `at_min`."""
        return [self._shown(found) for found in check_order(self._sitting.exercise, checked_steps(steps))]

    def carry_out(self, steps: Iterable[Mapping[str, Any]]) -> None:
        """Queue a switching order: all its steps or, if one is refused, none."""
        self._sitting.carry_out(checked_steps(steps))

    def hint(self) -> dict[str, Any]:
        """The planner's next step: `text`, `reason`, and `action`, which is None or the arguments for `act`."""
        while not (hint := self._sitting.think()):
            pass
        return hint.shown()

    def intervene(
        self,
        do: str,
        element: str = "line",
        id: str | None = None,
        *,
        repair_min: float | None = None,
        to_min: float | None = None,
        at_min: float | None = None,
        delay_min: float | None = None,
        factor: float | None = None,
        max_kva: float | None = None,
        temporary: bool = False,
    ) -> None:
        """Add a `fault` or a surprise, now or at `at_min`. Or go back to `to_min`, with `rewind` or `retry`."""
        values = {"do": do, "element": element, "id": id, "repair_min": repair_min, "to_min": to_min, "at_min": at_min}
        more = {"delay_min": delay_min, "factor": factor, "max_kva": max_kva, "temporary": temporary}
        self._sitting.intervene(checked(Intervention, values | more))

    def finish(self) -> Result:
        """Run the clock out and give the result. Its summary's `drill` has the marks and the advice."""
        return conclude(self._sitting)

    def _shown(self, found: Preview) -> dict[str, Any]:
        told = {"effect": found.effect, "warnings": found.warnings, "due_min": found.due_min}
        return {**told, **self._sitting.view.flow(found.state)}


def make_drill(source: Scenario | Study, *, run: str | None = None, seed: int | None = None) -> Scenario:
    """A scenario to drill: a study's `run`, or with a `seed`, one whose faults are others of like difficulty.

    Where the weather draws the faults, the seed is the weather's.
    """
    scenario = source if isinstance(source, Scenario) else _of_run(source, run)
    if run is not None and scenario is source:
        raise Place("option run").error("only a finished study has runs", "Give the folder of one.")
    if seed is not None and scenario.weather and scenario.draws_damage:
        scenario, seed = replace(scenario, weather=replace(scenario.weather, seed=options(_Seed, seed=seed).seed)), None
    if scenario.mobile_generators and not scenario.study:
        warnings.warn("a drill has no mobile generators, so the planner goes without them too", stacklevel=2)
    scenario = as_a_drill(scenario)
    if seed is None:
        return scenario
    if other := Variations(scenario, options(_Seed, seed=seed).seed).another():
        return other
    raise Place(scenario.name).error("no other fault of like difficulty was found", "Drill it with no seed.")


def _of_run(study: Study, run: str | None) -> Scenario:
    """A year may have several outages, of which the worst is taken."""
    if not hasattr(study, "open_run"):
        raise TypeError("make_drill takes a Scenario or a Study: call load_scenario(path) or load_study(folder) first")
    if run is None:
        raise Place(study.folder).error(
            "this is a study, so a drill needs one of its runs", "Give its id from runs.csv."
        )
    if not (outages := study.open_run(run)):
        raise Place(study.folder).error(f"nothing fails in run {run!r}", "Choose another from runs.csv.")
    return drill_of_run(max(outages, key=lambda outage: outage.summary["weighted_ens_kwh"]).scenario)
