"""Work that is done in worker processes. What has not been saved yet is noted on disk, and resumed after a restart."""

from __future__ import annotations

import itertools
import json
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from backfeed.scenarios.formats.folders import new_file
from backfeed.scenarios.problems import InputError

FORMAT, FILE = 1, ".backfeed/workbench.json"
RESUMED = "run", "study", "invest"
MOST_IDLE, MOST_AT_ONCE, MOST_KEPT = 2, 6, 12
STARTING = "Starting the planner. The very first time, this takes half a minute"
LOST = "The worker process ended, perhaps for lack of memory. Try again."


class Worker:
    def __init__(self, folder: Path) -> None:
        # -P: a user's own files in the folder must not stand in for Python's modules.
        command = [sys.executable, "-P", "-m", "backfeed.workbench.worker"]
        self.process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8"
        )
        self.is_warm = False

    def lines(self, order: object) -> Iterable[str]:
        assert self.process.stdin and self.process.stdout
        with suppress(OSError):
            print(json.dumps(order), file=self.process.stdin, flush=True)
        return self.process.stdout

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()


@dataclass(eq=False)
class Job:
    number: int
    task: str
    arguments: dict[str, Any]
    file: str = ""  # the scenario that it is for
    stamp: str = ""  # of that
    text: str = "Waiting"
    share: float | None = None
    answer: str | None = None  # as JSON, which the server need not read
    problems: list[dict[str, str]] = field(default_factory=list)
    worker: Worker | None = None
    is_stopped: bool = False
    has_news: threading.Event = field(default_factory=threading.Event)  # an answer, or the end
    is_over: threading.Event = field(default_factory=threading.Event)

    def shown(self) -> dict[str, Any]:
        told = {key: getattr(self, key) for key in ("number", "task", "file", "text", "share", "problems")}
        states = {"is_stopped": self.is_stopped, "is_over": self.is_over.is_set(), "has_answer": bool(self.answer)}
        return told | states | {"out": self.arguments.get("out")}


class Jobs:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock, self._numbers = folder, threading.RLock(), itertools.count(1)
        self._idle, self._is_closed = [Worker(folder)], False
        self.jobs: dict[int, Job] = {}
        self.made: dict[str, str] = {}  # by output folder: the stamp of the scenario from which it was made
        self.begun: dict[str, str] = {}  # likewise, though it may have been stopped half way

    def resume(self, is_sound: Callable[[dict[str, Any]], bool]) -> None:
        """`is_sound` says of a stored job whether it may go on. A file that cannot be read loses only these notes."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            stored = json.loads((self._folder / FILE).read_bytes())
            if stored["format"] == FORMAT:
                self.made, self.begun = dict(stored["made"]), dict(stored["begun"])
                for own in filter(is_sound, stored["jobs"]):
                    self.start(own["task"], own["arguments"], own["file"], own["stamp"])

    @property
    def active(self) -> list[Job]:
        return [job for job in list(self.jobs.values()) if not job.is_over.is_set()]

    def start(self, task: str, arguments: dict[str, Any], file: str = "", stamp: str = "") -> Job:
        with self._lock:
            active = self.active
            if same := next((j for j in active if (j.task, j.arguments, j.stamp) == (task, arguments, stamp)), None):
                return same
            job = Job(next(self._numbers), task, arguments, file, stamp)
            kept = dict(list(self.jobs.items())[-MOST_KEPT:])
            self.jobs = {own.number: own for own in active} | kept | {job.number: job}
            if task in RESUMED:
                self.begun[arguments["out"]] = stamp
                self._store()
        threading.Thread(target=self._do, args=(job, active), daemon=True).start()
        return job

    def stop(self, job: Job) -> None:
        with self._lock:
            job.is_stopped = True
            if job.worker:
                job.worker.stop()
        job.is_over.wait(5)

    def wait_for(self, folder: str) -> None:
        """Until an answer that has been given has also been saved there."""
        for job in (own for own in self.active if own.answer and own.arguments.get("out") == folder):
            job.is_over.wait()

    def close(self) -> None:
        """What is under way stays noted, to be resumed."""
        with self._lock:
            self._is_closed = True
            for worker in filter(None, (*self._idle, *(job.worker for job in self.active))):
                worker.stop()

    def _do(self, job: Job, earlier: list[Job]) -> None:
        """After the earlier jobs that write what it reads or writes."""
        given = json.dumps(job.arguments)
        is_needed = [own for own in earlier if own.arguments.get("out") and _names(given, own.arguments["out"])]
        for own in (*is_needed, *earlier[: max(len(earlier) + 1 - MOST_AT_ONCE, 0)]):
            while not (own.is_over.wait(0.1) or job.is_stopped):
                pass
        with self._lock:
            if not (job.is_stopped or self._is_closed):
                job.worker = self._idle.pop(0) if self._idle else Worker(self._folder)
        is_whole = self._follow(job, job.worker) if job.worker else False
        with self._lock:
            worker, job.worker = job.worker, None
            if not (is_whole or job.is_stopped):
                job.problems = [{"text": LOST}]
            if worker and is_whole and not job.is_stopped and len(self._idle) < MOST_IDLE:
                self._idle.insert(0, worker)
            elif worker:
                worker.stop()
            if is_whole and not job.problems and job.task in RESUMED:
                self.made[job.arguments["out"]] = job.stamp
            job.is_over.set()
            job.has_news.set()
            if not self._is_closed:
                self._idle = self._idle or [Worker(self._folder)]
            if not self._is_closed and job.task in RESUMED:
                self._store()

    def _follow(self, job: Job, worker: Worker) -> bool:
        """Whether the worker saw the task through."""
        job.text = "Working" if worker.is_warm else STARTING
        for line in worker.lines([job.task, job.arguments]):
            kind, _, values = line.partition(" ")
            if not line.endswith("\n") or kind == "done":
                return kind == "done"
            if kind == "ready":
                job.text, worker.is_warm = "Working", True
                with self._lock:  # by now all is compiled, so a spare one starts quickly
                    self._idle = self._idle or ([] if self._is_closed else [Worker(self._folder)])
            elif kind == "progress":
                job.text, job.share = json.loads(values)
            elif kind == "problems":
                job.problems = json.loads(values)
            else:
                job.answer = values
                job.has_news.set()
        return False

    def _store(self) -> None:
        keys = "task", "arguments", "file", "stamp"
        jobs = [{key: getattr(job, key) for key in keys} for job in self.active if job.task in RESUMED]
        with suppress(InputError), new_file(self._folder / FILE, replaces=True) as draft:
            stored = {"format": FORMAT, "jobs": jobs, "made": self.made, "begun": self.begun}
            draft.write_text(json.dumps(stored, indent=2) + "\n", "utf-8")


def _names(arguments: str, folder: str) -> bool:
    quoted = json.dumps(folder)
    return quoted in arguments or f"{quoted[:-1]}/" in arguments
