"""Marks a game that has ended, and keeps every attempt at it in its folder."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from backfeed.api.runs import Result, load_result
from backfeed.scenarios.formats.folders import new_folder
from backfeed.scenarios.formats.text_files import read_json
from backfeed.scenarios.problems import InputError, Place
from backfeed.simulator.drill.course import rewind_count
from backfeed.simulator.drill.debrief.advice import Coach
from backfeed.simulator.drill.debrief.marking import marks_of
from backfeed.simulator.drill.debrief.outcome import outcome_of
from backfeed.simulator.drill.debrief.yardsticks import yardsticks_of
from backfeed.simulator.drill.journal import INPUTS, Journal
from backfeed.simulator.drill.sitting import Attempt, Sitting
from backfeed.simulator.record.changes import changed_figures
from backfeed.simulator.record.files import OWN_FILES

COMPARED = {"score": "points", "trainee": "weighted kWh for the trainee"}
EARLIER, PLANNER, DEBRIEF = f"{INPUTS}/attempts", f"{INPUTS}/planner", "debrief.html"
MARK_AGAIN = "Restore the folder, or delete its summary.json to have the drill marked again."


def conclude(sitting: Sitting) -> Result:
    """A drill is marked once. Marks that are stored stand, even where today's rules would give others."""
    stored, attempt = stored_result(sitting), sitting.end()
    if stored is None:
        earlier = [own for own in sitting.unsaved_marks if own["rewinds"] != attempt.rewind_count]
        result = marked(attempt, sitting.folder, earlier)
        sitting.unsaved_marks = [*earlier, result.summary["drill"]]
        return result
    fresh = marks_of(attempt, outcome_of(attempt.scenario, attempt.entries), yardsticks_of(attempt.scenario))
    if changes := changed_figures(COMPARED, _marked_figures(stored.summary["drill"]), _marked_figures(fresh)):
        notice = f"This drill keeps the marks that it was given. Marked again, it would differ: {changes}."
        stored.summary["notices"] = [*stored.summary.get("notices", []), notice]
        warnings.warn(notice, stacklevel=3)
    return stored


def marked(attempt: Attempt, folder: Path | None, earlier: Sequence[dict[str, Any]] = ()) -> Result:
    """With a folder, the result and the debrief are saved there, and the earlier marks are read from it."""
    run, yardsticks = outcome_of(attempt.scenario, attempt.entries), yardsticks_of(attempt.scenario)
    trainee, planner = (Result(**vars(own.record())) for own in (run, yardsticks.model))
    earlier = stored_marks(folder) if folder else earlier
    marks, coach, notices = marks_of(attempt, run, yardsticks), Coach(attempt, run, yardsticks), [*attempt.notices]
    try:
        advice = {"mistakes": coach.with_safe_ways(marks["mistakes"]), "decisions": coach.decisions()}
    except Exception as error:  # a fault in the planner must not cost a trainee the mark
        advice = {"mistakes": [own | {"safe_way": ""} for own in marks["mistakes"]], "decisions": []}
        notices.append(f"The marks stand, but a fault in Backfeed left no advice ({type(error).__name__}: {error}).")
    trainee.summary["drill"] = marks | {
        **advice,
        "thinking_s": round(sum(entry.thought_s or 0 for entry in attempt.entries), 1),
        "attempt": len(earlier) + 1,
        "earlier_scores": [own["score"] for own in earlier],
    }
    if notices:
        trainee.summary["notices"] = notices
    if folder:
        _keep_the_last(folder, len(earlier))
        _save(trainee, planner, folder)
    return trainee


def stored_result(sitting: Sitting) -> Result | None:
    """Of a drill that has been marked. Only going back reopens it, so the count of that shows a stale result."""
    if not (sitting.folder and sitting.is_ended and (sitting.folder / "summary.json").is_file()):
        return None
    is_current = _read_marks(sitting.folder)["rewinds"] == sitting.rewind_count
    try:
        return load_result(sitting.folder) if is_current else None
    except InputError:
        raise _damaged(sitting.folder) from None


def is_finished(folder: Path) -> bool:
    """It has been marked, and not taken up again since."""
    is_marked = (folder / "summary.json").is_file()
    return is_marked and _read_marks(folder)["rewinds"] == rewind_count(Journal(folder).entries)


def stored_marks(folder: Path) -> list[dict[str, Any]]:
    """Of each attempt that has been marked, the first first."""
    found: list[dict[str, Any]] = []
    while (own := attempt_folder(folder, len(found) + 1)).is_dir():
        found.append(_read_marks(own))
    if (folder / "summary.json").is_file():
        last = _read_marks(folder)
        found += [last] * (not found or found[-1]["rewinds"] != last["rewinds"])
    return found


def attempt_folder(folder: Path, number: int) -> Path:
    """Where an attempt is kept once a later one has been marked."""
    return folder / EARLIER / str(number)


def _read_marks(folder: Path) -> dict[str, Any]:
    summary: Any = read_json(folder / "summary.json", MARK_AGAIN)
    try:
        _marked_figures(summary["drill"])
        return {**summary["drill"], "rewinds": summary["drill"]["rewinds"]}
    except (LookupError, TypeError):
        raise _damaged(folder) from None


def _damaged(folder: Path) -> InputError:
    return Place(folder).error("the result of this drill is damaged", MARK_AGAIN)


def _marked_figures(marks: dict[str, Any]) -> dict[str, float]:
    return {"score": marks["score"], "trainee": marks["trainee"]["weighted_ens_kwh"]}


def _keep_the_last(folder: Path, number: int) -> None:
    if not number or attempt_folder(folder, number).exists():
        return
    with new_folder(attempt_folder(folder, number)) as draft:
        if (folder / PLANNER).is_dir():
            shutil.copytree(folder / PLANNER, draft / "planner")
        for name in (name for name in (*OWN_FILES, DEBRIEF) if (folder / name).is_file()):
            (draft / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(folder / name, draft / name)


def _save(trainee: Result, planner: Result, folder: Path) -> None:
    """The result moves in beside the journal, its summary last."""
    from backfeed.reports.drill.pages import debrief_page

    planner.save(folder / PLANNER)
    with tempfile.TemporaryDirectory(prefix=".backfeed-", dir=folder) as scratch:
        draft = Path(scratch, "result")
        trainee.save(draft)
        (draft / DEBRIEF).write_text(debrief_page(trainee, planner), "utf-8")
        (folder / "summary.json").unlink(missing_ok=True)
        for file in sorted(filter(Path.is_file, draft.rglob("*")), key=lambda file: file.name == "summary.json"):
            target = folder / file.relative_to(draft)
            target.parent.mkdir(exist_ok=True)
            file.replace(target)
