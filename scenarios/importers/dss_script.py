"""Reads an OpenDSS script and passes on only the commands that define the circuit.

A script can otherwise start programs, load libraries and write files.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from backfeed.scenarios.formats.text_files import find_file, read_text
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.problems import Place

MAX_DEPTH, MAX_COMMANDS = 20, 1_000_000
AS_THEY_ARE = ("clear", "open", "close", "enable", "disable", "setkvbase", "makebuslist", "calcvoltagebases")
OPTIONS = (
    "voltagebases",
    "defaultbasefrequency",
    "basefrequency",
    "loadmult",
    "genmult",
    "controlmode",
    "maxiterations",
    "maxcontroliter",
    "earthmodel",
    "tolerance",
    "loadmodel",
)
# These have nothing to do with one power flow, and can write files. They are defined, but left empty.
EMPTIED = {"loadshape", "tshape", "priceshape", "growthshape", "spectrum", "xycurve", "tcc_curve"}
PLAIN = {
    "circuit",
    "vsource",
    "line",
    "linecode",
    "linegeometry",
    "linespacing",
    "wiredata",
    "cndata",
    "tsdata",
    "transformer",
    "xfmrcode",
    "load",
    "capacitor",
    "reactor",
    "fuse",
    "swtcontrol",
}
# These can name a library to load, or a trace to write.
GUARDED = {"generator", "pvsystem", "storage", "capcontrol", "regcontrol", "relay", "recloser"}
BANNED = ("usermodel", "userdata", "shaftmodel", "shaftdata", "dynadll", "dynadata", "debugtrace")
_VALUE = r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,="'(\[{][^\s,=]*)"""
_PAIR = re.compile(rf"[\s,]*([\w%]+)\s*=\s*({_VALUE})")


class Script:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.coordinates: dict[str, tuple[float, float]] = {}
        self._kind = ""  # of the object that a continuation line adds to
        self._count = 0

    def commands(self, path: Path, depth: int = 0) -> Iterator[tuple[Place, str]]:
        text = re.sub(r"(?ms)^\s*/\*.*?(\*/|\Z)", lambda match: "\n" * match[0].count("\n"), read_text(path))
        for number, line in enumerate(text.split("\n"), 1):
            place, line = Place(path, f"line {number}"), re.split(r"!|//", line)[0].strip()
            self._count += 1
            if depth > MAX_DEPTH or self._count > MAX_COMMANDS:
                raise place.error(
                    f"the script goes past {MAX_DEPTH} redirects deep or {MAX_COMMANDS:,} lines",
                    "Look for a file that redirects to itself.",
                )
            if assignment := re.fullmatch(r"(\w+\.[^\s=]+)\.([\w%]+\s*=.*)", line):
                line = f"edit {assignment[1]} {assignment[2]}"
            verb, rest = re.findall(r"(~|[^\s,]*)[\s,]*(.*)", line)[0]
            verb = verb.lower()
            if verb in ("redirect", "compile"):
                yield from self.commands(self._file(path, rest, place), depth + 1)
            elif verb in ("buscoords", "latlongcoords"):
                self._read_coordinates(self._file(path, rest, place), swapped=verb != "buscoords")
            elif verb and (command := self._vetted(verb, rest, place)):
                yield place, command

    def _vetted(self, verb: str, rest: str, place: Place) -> str | None:
        if verb in ("new", "edit", "batchedit"):
            found = re.fullmatch(r"""(?:object\s*=\s*)?(["']?(\w+)\.[^\s,]+)(.*)""", rest, re.IGNORECASE)
            if not found:
                raise place.error("the object is not named as Class.Name", "Write it like 'New Line.L1 ...'.")
            self._kind = found[2].lower()
            if self._kind not in PLAIN | GUARDED | EMPTIED:
                self.draft.list("kinds of object that are not used", self._kind)
                return None
            return f"{verb} {found[1]} {self._properties(found[3], place)}"
        if verb in ("~", "more", "m"):
            return f"~ {self._properties(rest, place)}" if self._kind in PLAIN | GUARDED else None
        self._kind = ""
        if verb == "set":
            pairs = [
                (key, value, any(name.startswith(key.lower()) for name in OPTIONS) and len(key) > 5)
                for key, value in _PAIR.findall(rest)
            ]
            for key in (key for key, _, is_kept in pairs if not is_kept):
                self.draft.list("options that are not used", key.lower())
            return "set " + " ".join(f"{key}={value}" for key, value, is_kept in pairs if is_kept)
        if full := next(
            (name for name in AS_THEY_ARE if name.startswith(verb) and len(verb) >= min(len(name), 5)), None
        ):
            return f"{full} {rest}"
        if verb != "solve":
            self.draft.list("commands that were not run", verb[:30])
        return None

    def _properties(self, text: str, place: Place) -> str:
        if self._kind not in GUARDED:
            return "" if self._kind in EMPTIED else text
        pairs = _PAIR.findall(text)
        if _PAIR.sub("", text).strip(", \t"):
            raise place.error(f"a {self._kind} has a value with no property name", "Write each as name=value.")
        for key, value in pairs:
            if any(name.startswith(key.lower()) for name in BANNED) and value.lower() not in ("no", "n", "false"):
                raise place.error(f"{key} would load a library or write a file", "Remove that property.")
        return " ".join(f"{key}={value}" for key, value in pairs)

    def _file(self, script: Path, argument: str, place: Place) -> Path:
        name = re.sub(r"(?i)^file\s*=\s*", "", argument).strip("\"'()[]{} ")
        if (found := find_file(script.parent, name, f"{name}.dss")) is None:
            raise place.error(f"there is no file {name!r}", "Put it beside the script, or correct the name.")
        return found

    def _read_coordinates(self, path: Path, swapped: bool) -> None:
        number = r"[\s,]+([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
        for bus, x, y in re.findall(rf"(?m)^[ \t]*([^\s,!/]+){number}{number}", read_text(path)):
            self.coordinates[bus.lower()] = (float(y), float(x)) if swapped else (float(x), float(y))
