"""The workbench's folder: what is in it, and the rule that no path leads out of it."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from backfeed.scenarios.importers import holds_tables
from backfeed.scenarios.problems import InputError, Place
from backfeed.simulator.drill.journal import is_drill_folder
from backfeed.simulator.invest.folder import is_investment_folder
from backfeed.simulator.study.folder import is_study_folder

MOST_DEPTH, MOST_LISTED, HEAD_BYTES = 4, 500, 2**16
RESULTS, UPLOADS = "results", "uploads"
FOREIGN = (".json", ".m", ".dss", ".xlsx", ".xml", ".rdf", ".zip", ".gz", ".sxst", ".gpkg", ".geojson")
PARTS = (".xml", ".txt", ".shp", ".gdbtable")  # several of these make one export
_SCENARIO = re.compile(rb"(?m)(?:^|[{,]\s*)[\"']?(?:network|extends)[\"']?\s*:")


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def path(self, name: str) -> Path:
        """Of a name that a page has sent."""
        try:
            path = (self.root / name).resolve()
        except (OSError, ValueError, RuntimeError):
            raise Place(repr(name[:80])).error("this is not a path", "Check the name.") from None
        if not path.is_relative_to(self.root) or any(own.startswith(".") for own in path.relative_to(self.root).parts):
            raise Place(name[:200]).error("it lies outside the workbench's folder, or is hidden", "Copy it in.")
        return path

    def name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def plain(self, text: object) -> str:
        """With paths as they are from the folder."""
        return str(text).replace(f"{self.root}{os.sep}", "")

    def problems(self, error: InputError) -> list[dict[str, str]]:
        """Each in the words of `backfeed check`, and with the key that it is about."""
        return [
            {
                "text": self.plain(own),
                "said": self.plain(f"{own.cause}. {own.mend}".strip()),
                "key": re.split(r"[. ]", own.place.where)[-1],
            }
            for own in error.problems[:20]
        ]

    def listing(self) -> list[dict[str, Any]]:
        """Each has a `name` and a `kind`: scenario, network, import, run, study or investment."""
        found = itertools.islice(_entries(self.root, MOST_DEPTH), MOST_LISTED)
        return [{"name": self.name(path), "kind": kind} for path, kind in found]


def stored_kind(folder: Path) -> str | None:
    """What a command has written there, if anything."""
    if is_study_folder(folder) or is_investment_folder(folder):
        return "study" if is_study_folder(folder) else "investment"
    return "run" if (folder / "summary.json").is_file() and (folder / "events.csv").is_file() else None


def is_scenario_file(path: Path) -> bool:
    if path.suffix.lower() not in (".yaml", ".yml") or not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_SCENARIO.search(file.read(HEAD_BYTES).replace(b"\0", b"").removeprefix(b"\xef\xbb\xbf")))


def unused(folder: Path, stem: str, *suffixes: str) -> str:
    """The first of STEM, STEM-2 and so on that is free with each of these suffixes."""
    names = (stem + f"-{k}" * (k > 1) for k in itertools.count(1))
    return next(name for name in names if not any(os.path.lexists(folder / f"{name}{own}") for own in suffixes))


def _entries(folder: Path, depth: int) -> Iterator[tuple[Path, str]]:
    try:
        paths = sorted(own for own in folder.iterdir() if not (own.name.startswith(".") or own.is_symlink()))
        files = [own for own in paths if own.is_file()]
        yield from ((own, "scenario") for own in files if is_scenario_file(own))
    except OSError:
        return
    if holds_tables(folder):
        yield folder, "network"
    elif sum(own.suffix.lower() in PARTS for own in files) > 1 or any(own.suffix.lower() == ".shp" for own in files):
        yield folder, "import"
    else:
        yield from ((own, "import") for own in files if own.suffix.lower() in FOREIGN)
    for own in (own for own in paths if own.is_dir() and depth):
        if kind := stored_kind(own):
            yield own, kind
        elif not is_drill_folder(own):
            yield from _entries(own, depth - 1)
