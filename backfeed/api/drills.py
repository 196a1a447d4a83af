"""A drill that is stepped from Python: observe, act, advance."""

from __future__ import annotations

import os
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backfeed.api.runs import Result, load_result
from backfeed.grid.quantities import Minutes
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import InputError, Place
from backfeed.simulator.drill.actions import Action, Intervention, checked
from backfeed.simulator.drill.journal import INPUTS
from backfeed.simulator.drill.preview import preview
from backfeed.simulator.drill.sitting import Sitting
from backfeed.simulator.record.changes import changed_figures

COMPARED = {"score": "points", "trainee": "weighted kWh for the trainee", "planner": "weighted kWh for the planner"}


@dataclass(frozen=True, kw_only=True)
class _Step:
    minutes: Minutes


class Drill:
    """A scenario with its caller in the planner's place.

    With a `folder`, each action is saved as it is taken, a drill that is there already goes on, and
    `finish` makes it a result folder. A refused action raises InputError and changes nothing.
    """

    def __init__(self, scenario: Scenario, folder: str | os.PathLike[str] | None = None) -> None:
        if not isinstance(scenario, Scenario):
            raise TypeError("Drill takes a Scenario: call load_scenario(path) first")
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
        found = preview(self._sitting.exercise, checked(Action, {"do": do, "element": element, "id": id}))
        return {"effect": found.effect, "warnings": found.warnings, **self._sitting.view.flow(found.state)}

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
    ) -> None:
        """As the instructor: `fault` an element now, `stick` a line's switch, or `rewind` to a minute."""
        values = {"do": do, "element": element, "id": id, "repair_min": repair_min, "to_min": to_min}
        self._sitting.intervene(checked(Intervention, values))

    def finish(self) -> Result:
        """Run the clock out and give the result. Its summary's `drill` scores it against the planner's own run."""
        return conclude(self._sitting)


def conclude(sitting: Sitting) -> Result:
    """A drill is marked once. Marks that are stored stand, even where today's planner would give others."""
    stored = stored_result(sitting)
    trainee, planner = (Result(**vars(record)) for record in sitting.end())
    if stored is None:
        if sitting.folder:
            _save(trainee, planner, sitting.folder)
        return trainee
    if changes := changed_figures(COMPARED, _marked_figures(stored), _marked_figures(trainee)):
        notice = f"This drill keeps the marks that it was given. Marked again, it would differ: {changes}."
        stored.summary["notices"] = [*stored.summary.get("notices", []), notice]
        warnings.warn(notice, stacklevel=3)
    return stored


def stored_result(sitting: Sitting) -> Result | None:
    """Of a drill that has been marked. Only a rewind reopens it, so their count shows a stale result."""
    if not (sitting.folder and sitting.is_ended and (sitting.folder / "summary.json").is_file()):
        return None
    try:
        result = load_result(sitting.folder)
        _marked_figures(result)
        return result if result.summary["drill"]["rewinds"] == sitting.rewind_count else None
    except (InputError, LookupError, TypeError):
        mend = "Restore the folder, or delete its summary.json to have the drill marked again."
        raise Place(sitting.folder).error("the result of this drill is damaged", mend) from None


def _marked_figures(result: Result) -> dict[str, float]:
    marks = result.summary["drill"]
    return {"score": marks["score"], **{who: marks[who]["weighted_ens_kwh"] for who in ("trainee", "planner")}}


def _save(trainee: Result, planner: Result, folder: Path) -> None:
    """The result moves in beside the journal, its summary last."""
    from backfeed.reports.drill.pages import debrief_page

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
