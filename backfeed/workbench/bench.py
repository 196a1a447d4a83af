"""The workbench as its page meets it: documents, jobs, and where each job's output goes."""

from __future__ import annotations

import glob
import itertools
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from backfeed.reports.workbench.answers import MOST_EDITED
from backfeed.reports.workbench.scenario import scenario_view
from backfeed.scenarios.examples import copy_example, list_examples
from backfeed.scenarios.files.extending import ScenarioFile
from backfeed.scenarios.formats.folders import contents
from backfeed.scenarios.formats.tables import read_table
from backfeed.scenarios.problems import Findings, InputError, Place
from backfeed.simulator.record.files import is_result_folder
from backfeed.workbench.documents import Document, Documents
from backfeed.workbench.folder import RESULTS, Folder, is_scenario_file, stored_kind, unused
from backfeed.workbench.jobs import RESUMED, Job, Jobs
from backfeed.workbench.uploads import safe_stem

NOTES, MOST_NOTES = "notes.txt", 200
_OF_A_SCENARIO = re.compile(r"[^:]*\.ya?ml, line ")


@dataclass(frozen=True, kw_only=True)
class Asked:
    task: Literal["run", "study", "invest", "replay", "show", "open_run", "compare", "drill", "convert"]
    path: str = ""  # of the scenario, the folder or the file that it is about
    other: str = ""  # the folder to compare it with
    is_schematic: bool = False
    run_id: str | None = None
    mapping: str | None = None
    rows: list[dict[str, Any]] = field(default_factory=list)  # of an edited order


class Bench:
    def __init__(self, root: Path) -> None:
        self.folder = Folder(root)
        self.documents, self.jobs = Documents(self.folder), Jobs(self.folder.root)
        self._orders: set[str] = set()  # the edited orders that this server has written
        self.jobs.resume(self._may_resume)

    def start_screen(self) -> dict[str, Any]:
        return {"folder": self.folder.root.name, "files": self.folder.listing(), "examples": list_examples()}

    def open(self, name: str, kind: str) -> str:
        """Gives the scenario to show for it. An example is copied in, and a network gets a scenario."""
        if kind == "example":
            if name in list_examples() and (copied := self.folder.root / name / f"{name}.yaml").is_file():
                return self.folder.name(copied)
            target = self.folder.root / unused(self.folder.root, safe_stem(name), "")
            return self.folder.name(copy_example(name, target))
        path = self.folder.path(name)
        if kind == "network":
            return self.folder.name(self.documents.for_network(path))
        inner = {"investment": "inputs/scenario.yaml", None: ""}.get(stored_kind(path), "scenario.yaml")
        return self.folder.name(path / inner)

    def view(self, name: str, is_schematic: bool) -> dict[str, Any]:
        document = self.documents.get(self.folder.path(name))
        told = {"file": name, "stamp": document.stamp, "can": self.documents.can_go(document)}
        if document.error:
            return told | {"problems": self.folder.problems(document.error)}
        (file, scenario), stored = document.whole(), document.stored_in
        with self.documents.lock:
            view = scenario_view(scenario, file.data, is_schematic)
        notes = [*_import_notes(document), *scenario.warnings]
        return (told | view) | {
            "notes": [self.folder.plain(own) for own in dict.fromkeys(notes)][:MOST_NOTES],
            "doubts": [self.folder.plain(own) for own in scenario.warnings if _OF_A_SCENARIO.match(own)][:MOST_NOTES],
            "own_order": self._last_edited(self.folder.path(self.output_of(document, "run")["folder"])),
            "base": self._base_of(file),
            "stored_in": stored and self.folder.name(stored),
            "outputs": {task: self.output_of(document, task) for task in RESUMED},
            "weather_files": self._tables_beside(document.path),
        }

    def output_of(self, document: Document, task: str) -> dict[str, Any]:
        """Where that task's answer goes, whether it is there and up to date, and the command that makes it."""
        file, stored = self.folder.name(document.path), document.stored_in
        kind = {"invest": "investment"}.get(task, task)
        path = stored if stored and stored_kind(stored) == kind else self._out(document, task)
        out, summary = self.folder.name(path), path / "summary.json"
        if out in self.jobs.begun:
            is_fresh = self.jobs.made.get(out) == document.stamp
        else:  # the command line made it
            times = [own.stat().st_mtime_ns for own in document.inputs if own.is_file()]
            is_fresh = summary.is_file() and summary.stat().st_mtime_ns >= max(times, default=0)
        is_fresh = summary.is_file() and (is_fresh or path == stored)
        return {"folder": out, "is_fresh": is_fresh, "command": _command(task, file, "--out", out)}

    def start(self, asked: Asked) -> tuple[Job, str]:
        """With the command that does the same."""
        path, layout = self.folder.path(asked.path), {"is_schematic": asked.is_schematic}
        name = self.folder.name(path)
        if asked.task in RESUMED:
            (document := self.documents.get(path)).whole()
            out = self.folder.name(self._out(document, asked.task))
            job = self.jobs.start(asked.task, {"file": name, "out": out, **layout}, name, document.stamp)
            return job, _command(asked.task, name, "--out", out)
        arguments, command = self._arguments(asked, path, name)
        is_drawn = asked.task not in ("compare", "drill", "convert")
        return self.jobs.start(asked.task, arguments | (layout if is_drawn else {})), command

    def _arguments(self, asked: Asked, path: Path, name: str) -> tuple[dict[str, Any], str]:
        run = ["--run", asked.run_id] if asked.run_id else []
        tag = f"-{safe_stem(re.sub(r'[.]', '-', asked.run_id))}" if asked.run_id else ""
        if asked.task == "replay":
            out, order = self._edited(path)
            arguments = {"file": f"{name}/scenario.yaml", "out": out, "order": order, "rows": asked.rows}
            return arguments, _command("run", f"{name}/scenario.yaml", "--replay", order, "--out", out)
        if asked.task == "open_run":
            out = self.folder.name(_free_for_a_run(path.with_name(path.name + tag)))
            return {"folder": name, "run_id": asked.run_id, "out": out}, _command("open", name, *run[1:], "--out", out)
        if asked.task == "drill":
            drills = self.folder.path("drills")
            out = self.folder.name(drills / unused(drills, path.stem + tag, ""))
            return {"folder": name, "run_id": asked.run_id, "out": out}, _command("drill", name, *run, "--out", out)
        if asked.task == "compare":
            other = self.folder.name(self.folder.path(asked.other))
            return {"folders": [name, other]}, _command("compare", name, other)
        if not path.exists():
            raise Place(name).error("there is no such file or folder", "Go back to the first screen.")
        return ({"path": name, "mapping": asked.mapping} if asked.task == "convert" else {"folder": name}), ""

    def _edited(self, result: Path) -> tuple[str, str]:
        """The folder of an edited order's run, and the order's file. One that this server did not begin is spared."""
        for k in itertools.count(1):
            out = result.with_name(f"{result.name}-edited" + f"-{k}" * (k > 1))
            order = self.folder.name(out.with_name(f"{out.name}.csv"))
            if self._is_ours(order, out):
                return self.folder.name(out), order
        raise AssertionError

    def _last_edited(self, result: Path) -> dict[str, Any] | None:
        """The newest order that was edited from that run, if it can be edited further."""
        files = [own for own in result.parent.glob(f"{glob.escape(result.name)}-edited*.csv") if not own.is_symlink()]
        last, summary = max(files, key=lambda own: own.stat().st_mtime_ns, default=None), result / "summary.json"
        if not (last and summary.is_file()) or last.stat().st_mtime_ns < summary.stat().st_mtime_ns:
            return None
        try:
            rows = read_table(last, ["time_min"], lambda column: column == "time_min", Findings()).rows.values()
            steps = [{**row, "time_min": float(row["time_min"])} for row in rows]
        except (InputError, KeyError, ValueError):
            return None
        return {"file": self.folder.name(last), "steps": steps} if len(steps) <= MOST_EDITED else None

    def _is_ours(self, order: str, out: Path) -> bool:
        """Its run is saved after it, so an order that is newer than that has been changed by someone else."""
        file, summary = self.folder.root / order, out / "summary.json"
        if not (file.exists() or out.exists()):
            self._orders.add(order)
        is_busy = any(job.arguments.get("order") == order for job in self.jobs.active)
        is_newer = summary.is_file() and file.is_file() and file.stat().st_mtime_ns > summary.stat().st_mtime_ns
        return order in self._orders and (is_busy or not is_newer)

    def _out(self, document: Document, task: str) -> Path:
        """A run replaces the last of its scenario. A study goes on in the folder that was begun for the same inputs."""
        stored, path = document.stored_in, document.path
        if stored and task != "run" and stored_kind(stored) == {"invest": "investment"}.get(task, task):
            return stored
        results = self.folder.root / RESULTS if stored else path.parent / RESULTS
        stem = f"{stored.name}-again" if stored else path.stem
        results = self.folder.path(self.folder.name(results))
        if task == "run":
            return _free_for_a_run(results / stem)
        stem += f"-{task}" * (not stem.endswith(task))
        folders = (results / (stem + f"-{k}" * (k > 1)) for k in itertools.count(1))
        return next(f for f in folders if not f.exists() or self.jobs.begun.get(self.folder.name(f)) == document.stamp)

    def _base_of(self, file: ScenarioFile) -> str | None:
        path = file.base and file.base.path.resolve()
        return self.folder.name(path) if path and path.is_relative_to(self.folder.root) else None

    def _tables_beside(self, path: Path) -> list[str]:
        """That could be a wind or a track."""
        tables = (own for own in sorted(path.parent.iterdir()) if own.suffix.lower() in (".csv", ".txt"))
        return [own.name for own in tables if own.stem.lower() not in ("buses", "lines", "generators", "notes")]

    def _may_resume(self, job: dict[str, Any]) -> bool:
        """Its scenario is as it was, and its output goes where it would go now."""
        try:
            path = self.folder.path(job["file"])
            if not (job["task"] in RESUMED and is_scenario_file(path)):
                return False
            document = self.documents.get(path)
            given = job["stamp"], job["arguments"]["file"], job["arguments"]["out"]
            expected = document.stamp, job["file"], self.folder.name(self._out(document, job["task"]))
            return given == expected and job["arguments"].keys() == {"file", "out", "is_schematic"}
        except InputError:
            return False


def _free_for_a_run(folder: Path) -> Path:
    """A folder to which someone has added files of their own is left alone."""
    folders = (folder.with_name(folder.name + f"-run-{k}" * (k > 1)) for k in itertools.count(1))
    return next(own for own in folders if not own.is_symlink() and _is_replaceable(own))


def _is_replaceable(folder: Path) -> bool:
    return not folder.exists() or (folder.is_dir() and (not contents(folder) or is_result_folder(folder)))


def _import_notes(document: Document) -> list[str]:
    files = (own.with_name(NOTES) for own in document.inputs if own.name == "buses.csv")
    texts = (own.read_text("utf-8", errors="replace") for own in files if own.is_file() and not own.is_symlink())
    return [line for text in texts for line in text.splitlines() if line]


def _command(*words: str) -> str:
    return shlex.join(["backfeed", *words])
