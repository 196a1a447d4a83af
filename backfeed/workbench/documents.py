"""The scenarios that are open. Each change is checked, and is on disk before the page hears of it."""

from __future__ import annotations

import hashlib
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backfeed.scenarios.files.extending import EXTENDS, ScenarioFile
from backfeed.scenarios.files.network.memory import NetworkMemory
from backfeed.scenarios.files.scenario_files import FORMAT, read_scenario
from backfeed.scenarios.formats.confinement import confined_to
from backfeed.scenarios.formats.folders import new_file
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Findings, InputError, Place
from backfeed.workbench.changes import Change, Editor, relative
from backfeed.workbench.folder import Folder, stored_kind, unused
from backfeed.workbench.yaml_text import NULL, YamlText

MOST_OPEN, MOST_UNDONE = 4, 200
USUAL_HORIZON_MIN = 480


@dataclass(frozen=True, eq=False)
class Document:
    path: Path
    inputs: frozenset[Path]  # every file that was read for it
    stamp: str
    file: ScenarioFile | None = None
    scenario: Scenario | None = None
    error: InputError | None = None

    @property
    def is_current(self) -> bool:
        return stamp_of(self.inputs) == self.stamp

    @property
    def stored_in(self) -> Path | None:
        """The result, study or investment to which it belongs."""
        if self.path.name != "scenario.yaml":
            return None
        folder = self.path.parent
        return folder if stored_kind(folder) else folder.parent if stored_kind(folder.parent) == "investment" else None

    def whole(self) -> tuple[ScenarioFile, Scenario]:
        if not (self.file and self.scenario):
            raise self.error or ValueError(self.path)
        return self.file, self.scenario


class Documents:
    def __init__(self, folder: Folder) -> None:
        self.folder, self.lock = folder, threading.RLock()
        self._open: dict[Path, Document] = {}
        self._memory = NetworkMemory()
        # By file: the texts before and after each change, that can be undone, and that can be done again.
        self._done: dict[Path, list[tuple[str, str]]] = defaultdict(list)
        self._undone: dict[Path, list[tuple[str, str]]] = defaultdict(list)

    def get(self, path: Path) -> Document:
        """As it is on disk now."""
        with self.lock:
            known = self._open.get(path)
            return known if known and known.is_current else self._keep(self._read(path))

    def has_changed(self, path: Path, stamp: str) -> bool:
        """Quickly, and without waiting for a change that is being made."""
        known = self._open.get(path)
        return not known or stamp_of(known.inputs) != stamp

    def can_go(self, document: Document) -> dict[str, bool]:
        """Only while the file is as the last step left it."""
        text, stacks = document.file and document.file.text, {"undo": self._done, "redo": self._undone}
        return {way: bool(own[document.path]) and own[document.path][-1][1] == text for way, own in stacks.items()}

    def change(self, path: Path, stamp: str, changes: Sequence[Change]) -> None:
        with self.lock, confined_to(self.folder.root):
            file, scenario = (document := self._to_change(path, stamp)).whole()
            editor = Editor(file, scenario)
            try:
                for change in changes:
                    editor.apply(change)
                self._save(document, text := str(editor.text))
            except InputError:
                editor.take_back()
                raise
            self._done[path] = [*self._done[path][-MOST_UNDONE:], (file.text, text)]
            self._undone[path].clear()

    def go(self, path: Path, stamp: str, way: str) -> None:
        with self.lock:
            document = self._to_change(path, stamp)
            if not self.can_go(document)[way]:
                raise Place(path).error(f"there is nothing to {way}", "")
            source, target = (self._done, self._undone) if way == "undo" else (self._undone, self._done)
            earlier, present = source[path][-1]
            self._save(document, earlier)
            source[path].pop()
            target[path].append((present, earlier))

    def variant(self, path: Path, stem: str, values: Mapping[str, Any]) -> Path:
        """A new scenario that extends this one. A value of None takes the base's key out."""
        folder = self.folder.root if self.get(path).stored_in else path.parent
        text = YamlText(f"format: {FORMAT}\n")
        for key, value in {EXTENDS: relative(path, folder), **values}.items():
            text.set((key,), NULL if value is None else value)
        return self._new(folder / f"{unused(folder, stem, '.yaml')}.yaml", text)

    def for_network(self, network: Path) -> Path:
        """A new scenario in which nothing happens yet."""
        folder = network if network == self.folder.root else network.parent
        text = YamlText(f"format: {FORMAT}\n")
        text.set(("network",), relative(network, folder))
        text.set(("horizon_min",), USUAL_HORIZON_MIN)
        return self._new(folder / f"{unused(folder, network.name, '.yaml')}.yaml", text)

    def _new(self, path: Path, text: YamlText) -> Path:
        with self.lock:
            self._read(path, str(text)).whole()
            with new_file(path) as draft:
                draft.write_text(str(text), "utf-8")
        return path

    def _to_change(self, path: Path, stamp: str) -> Document:
        if (document := self.get(path)).stamp != stamp:
            raise _changed_outside(path)
        if document.stored_in:
            raise Place(path).error("it belongs to a result, and stays as it is", 'Press "What if" for a copy.')
        return document

    def _save(self, before: Document, text: str) -> None:
        after = self._read(before.path, text)
        after.whole()
        line_end = "\r\n" if b"\r\n" in before.path.read_bytes() else "\n"
        with new_file(before.path, replaces=True) as draft:
            draft.write_text(text, "utf-8", newline=line_end)
            draft.chmod(before.path.stat().st_mode)
            if not before.is_current:  # checking a large network takes seconds
                raise _changed_outside(before.path)
        self._keep(Document(after.path, after.inputs, stamp_of(after.inputs), after.file, after.scenario))

    def _read(self, path: Path, text: str | None = None) -> Document:
        file = scenario = error = None
        before = stamp_of([path])
        with confined_to(self.folder.root) as reached:
            try:
                file = ScenarioFile(path, findings := Findings(), text)
                scenario = read_scenario(file, findings, memory=self._memory)
            except InputError as refusal:
                error = refusal
        if text is None and stamp_of([path]) != before:
            return self._read(path)
        inputs = frozenset({path, *reached})
        return Document(path, inputs, stamp_of(inputs), file, scenario, error)

    def _keep(self, document: Document) -> Document:
        others = [own for own in self._open.items() if own[0] != document.path]
        self._open = dict([*others[-MOST_OPEN:], (document.path, document)])
        return document


def stamp_of(paths: Iterable[Path]) -> str:
    """Scenarios count by their content, so that undoing a change gives the earlier stamp."""
    digest = hashlib.sha256()
    for path in sorted(paths):
        try:
            is_text, status = path.suffix.lower() in (".yaml", ".yml"), path.stat()
            mark = b"" if path.is_dir() else path.read_bytes() if is_text else (status.st_size, status.st_mtime_ns)
            digest.update(repr((path.name, mark)).encode())
        except OSError:
            continue
    return digest.hexdigest()[:16]


def _changed_outside(path: Path) -> InputError:
    cause = "it has been changed outside the workbench, so your change was not made"
    return Place(path).error(cause, "Look at it as it is now, and try again.")
