"""Reads an OpenDSS script and passes on only the commands that define and solve the circuit.

A script can otherwise start programs, load libraries and write files.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from backfeed.scenarios.formats.text_files import NUL_MARK, find_file, read_text
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.opendss.scripts.language import Vocabulary, bare, in_full, parameters
from backfeed.scenarios.problems import Place

MAX_DEPTH, MAX_COMMANDS = 20, 1_000_000
SOLVE, LONGITUDES_FILE = "solve", "Long_lat_buscoords.txt"
ANY = ""  # stands for the objects of a batch edit


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ON_AN_OBJECT = _words("open close enable disable select")
AS_THEY_ARE = ON_AN_OBJECT | _words(
    "clear setkvbase makebuslist calcvoltagebases allocateloads reconductor setloadandgenkv reprocessbuses remove"
    " reduce makeposseq buildy init"
)
# Leaving one of these out changes the circuit. The rest only show or save something.
CHANGING_COMMANDS = _words("rephase distribute estimate capacity next updatestorage _docontrolactions obfuscate")
OPTIONS = _words(
    "voltagebases defaultbasefrequency basefrequency frequency loadmult genmult controlmode maxiterations"
    " maxcontroliter miniterations earthmodel tolerance loadmodel algorithm allocationfactors cfactors"
    " numallociterations allowduplicates cktmodel longlinecorrection neglectloady keeplist reduceoption keepload zmag"
)
CHANGING_OPTIONS = _words("mode year %growth")
WATCHERS = _words("monitor")
PLAIN = _words(
    "circuit vsource isource line linecode linegeometry linespacing wiredata cndata tsdata transformer xfmrcode"
    " autotrans load capacitor reactor fault fuse swtcontrol tcc_curve sensor"
)
LIBRARIES = _words("usermodel userdata shaftmodel shaftdata dynadll dynadata")
WRITING_KINDS = _words("loadshape tshape priceshape energymeter")  # by their property `action`
# OpenDSS takes a NUL byte as part of the word before it, so that km with one is kft. Any other it would refuse.
_LOOSE_NUL = re.compile(rf"(=[A-Za-z]+{NUL_MARK})|{NUL_MARK}")
GLUED_NUL = "NUL bytes that OpenDSS takes as part of a word, and may misread, as it does here too (remove them)"
_FILE = re.compile(r"""(?i)\b(\w*file)\s*=\s*("[^"]*"|'[^']*'|[^\s,)\]}"']+)""")
_SHORT_FILE = re.compile(r"""(?i)[\s,"'(\[{]*[fds]\w*["')\]}\s]*=""")


class Script:
    def __init__(self, draft: Draft, words: Vocabulary) -> None:
        self.draft, self.words = draft, words
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.changes: dict[str, None] = {}  # what was left out, though it might have changed the solution
        self.given: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))  # by class and property
        self._object = ""  # that a continuation line adds to
        self._variables: dict[str, str] = {}
        self._folder, self._count = Path(), 0
        self._folders: dict[Path, None] = {}  # those of its files

    @property
    def has_failure_data(self) -> bool:
        return any("faultrate" in self.given[kind] for kind in ("line", "linecode", "transformer"))

    def sets(self, kind: str, name: str, *properties: str) -> bool:
        """Whether it may have given an object one of these."""
        return any({name, ANY} & self.given[kind].get(own, set()) for own in properties)

    def commands(self, path: Path, depth: int = 0) -> Iterator[tuple[Place, str]]:
        text, self._folders[path.parent] = read_text(path, stray_nuls=True), None
        text, self._folder = (
            re.sub(r"(?ms)^\s*/\*.*?(\*/|\Z)", lambda own: "\n" * own[0].count("\n"), text),
            path.parent,
        )
        for number, line in enumerate(text.split("\n"), 1):
            self._count += 1
            if not (line := _LOOSE_NUL.sub(r"\1", re.split(r"!|//", line, maxsplit=1)[0]).strip()):
                continue
            if NUL_MARK in line:
                self.draft.list(GLUED_NUL, f"{path.name} line {number}")
            place = Place(path, f"line {number}")
            if depth > MAX_DEPTH or self._count > MAX_COMMANDS:
                raise place.error(
                    f"the script goes past {MAX_DEPTH} redirects deep or {MAX_COMMANDS:,} lines",
                    "Look for a file that redirects to itself.",
                )
            verb, rest = self._split(line)
            if verb in ("redirect", "compile"):
                before, file = self._folder, self._file(path, rest, place)
                yield from self.commands(file, depth + 1)
                self._folder = before if verb == "redirect" else file.parent
            elif verb in ("buscoords", "latlongcoords"):
                self._read_coordinates(path, rest, swapped=verb != "buscoords")
            else:
                yield from ((place, command) for command in self._vetted(verb, rest, place) if command)

    def read_longitudes(self) -> None:
        """If it places no bus itself, from the files that NREL's synthetic networks keep beside their scripts."""
        for folder in () if self.coordinates else self._folders:
            if file := find_file(folder, LONGITUDES_FILE):
                self._note_coordinates(read_text(file), swapped=False)
                self.draft.crs = "EPSG:4326"
        if self.draft.crs:
            self.draft.note(f"the script places no bus, so longitudes and latitudes are from {LONGITUDES_FILE}")

    def _split(self, line: str) -> tuple[str, str]:
        """The command in full, and the rest with its variables filled in."""
        word, rest = re.findall(r"(~|[^\s,=]*)[\s,]*(.*)", line)[0]
        if rest.startswith("=") and word != "~":  # Class.name.property=value, or less of it
            owner, _, name = self._filled(word).rpartition(".")
            owner = owner if "." in owner or not owner else f"{self._object.partition('.')[0]}.{owner}"
            return "edit" if owner else "~", f"{owner} {name}{self._filled(rest)}"
        verb = in_full(word.lower(), self.words.commands) or word.lower()
        return verb, rest if verb == "var" else self._filled(rest)

    def _filled(self, text: str) -> str:
        def value(match: re.Match[str]) -> str:
            typed = self._variables.get(match[1].lower(), match[1])
            return bare(typed) if match[2] or not re.search(r"[\s,]", typed) else typed

        return re.sub(r"(@\w+)(?=(\.?))", value, text) if "@" in text else text

    def _vetted(self, verb: str, rest: str, place: Place) -> Iterator[str]:
        if verb in ("new", "edit", "batchedit"):
            found = re.fullmatch(r"""(?:o\w*\s*=\s*)?("\w+\.[^"]+"|'\w+\.[^']+'|\w+\.[^\s,]+)(.*)""", rest, re.I)
            if not found:
                raise place.error("the object is not named as Class.Name", "Write it like 'New Line.L1 ...'.")
            self._object = "vsource.source" if bare(found[1]).lower().startswith("circuit.") else bare(found[1])
            yield self._with_properties(verb, bare(found[1]), found[2], place)
        elif verb in ("~", "more", "m"):
            yield self._object and self._with_properties("edit", self._object, rest, place)
        elif verb in ("set", SOLVE):
            yield from self._options(rest)
            yield SOLVE * (verb == SOLVE)
        elif verb == "var":
            self._variables |= {name: self._filled(value) for name, value in parameters(rest)}
        elif verb == "cd":
            self._folder = find_file(self._folder, bare(rest)) or self._folder
        elif verb == "setbusxy" and len(values := [bare(value) for _, value in parameters(rest)]) == 3:
            self._note_coordinates(" ".join(values), swapped=False)
        elif verb in AS_THEY_ARE or verb == "clearall":
            self._object = bare(parameters(rest)[0][1]) if verb in ON_AN_OBJECT and rest else self._object
            yield f"{verb.removesuffix('all')} {rest}"
        else:
            self._drop("commands that were not run", verb[:30], verb in CHANGING_COMMANDS)

    def _options(self, text: str) -> Iterator[str]:
        for typed, value in parameters(text):
            name = in_full(typed, self.words.options) or typed
            if name in OPTIONS:
                yield f"set {name}={value}"
            elif name in ("object", "element"):
                self._object = bare(value)
            elif name == "datapath":
                self._folder = find_file(self._folder, bare(value)) or self._folder
            elif name != "mode" or not bare(value).lower().startswith("s"):
                self._drop("options that are not used", name[:30], name in CHANGING_OPTIONS)

    def _with_properties(self, verb: str, name: str, text: str, place: Place) -> str:
        kind = name.partition(".")[0].lower()
        if kind in WATCHERS or kind not in self.words.kinds or '"' in name:
            self._drop("kinds of object that are not used", kind, kind not in WATCHERS)
            return ""
        own_kind, found = "vsource" if kind == "circuit" else kind, [("", "")]
        for typed, value in parameters(text):
            if full := self.words.full_name(own_kind, typed, "" if typed else found[-1][0]):
                self.given[own_kind][full].add(ANY if verb == "batchedit" else name.partition(".")[2].lower())
                found.append((full, value))
            elif kind not in PLAIN:
                raise place.error(f"a {kind} has no property {(typed or value)[:40]!r}", "Correct it, or remove it.")
        is_plain = kind in PLAIN and not any("=" in value for _, value in found)  # any list may name a file
        own = text if is_plain else " ".join(self._safe_properties(kind, found[1:], place))
        return f'{verb} "{name}" {own}'

    def _safe_properties(self, kind: str, properties: list[tuple[str, str]], place: Place) -> Iterator[str]:
        """Each under its full name, so that OpenDSS cannot take it for another."""
        for name, value in properties:
            word = bare(value).lower()
            if name in LIBRARIES:
                self._drop("properties left out, since they would load a library", f"{kind} {name}", bool(word))
            elif name == "debugtrace" or (name == "action" and kind in WRITING_KINDS and not word.startswith("n")):
                self._drop("properties left out, since they would write a file", f"{kind} {name}", False)
            elif name.endswith("file"):
                yield f'{name}="{self._file(Path(place.file), value, place)}"'
            else:
                if _SHORT_FILE.match(bare(value)) and not _FILE.match(bare(value).lstrip()):
                    raise place.error(f"{name} names a file by a shortened word", "Write file= in full.")
                located = _FILE.sub(
                    lambda own: f'{own[1]}="{self._file(Path(place.file), own[2], place)}"', bare(value)
                )
                yield f"{name}={value if located == bare(value) else f'[{located}]'}"

    def _drop(self, heading: str, name: str, changes_the_circuit: bool) -> None:
        self.draft.list(heading, name)
        if changes_the_circuit:
            self.changes[name] = None

    def _find(self, script: Path, argument: str) -> tuple[str, Path | None]:
        name = re.sub(r"(?i)^file\s*=\s*", "", argument).strip("\"'()[]{} ")
        return name, find_file(self._folder, name, f"{name}.dss") or find_file(script.parent, name, f"{name}.dss")

    def _file(self, script: Path, argument: str, place: Place) -> Path:
        name, found = self._find(script, argument)
        if found is None or '"' in str(found.absolute()):
            raise place.error(f"there is no file {name!r}", "Put it beside the script, or correct the name.")
        return found.absolute() if found.suffix.lower() != ".dss" else found

    def _read_coordinates(self, script: Path, argument: str, swapped: bool) -> None:
        name, found = self._find(script, argument)
        if found:
            self._note_coordinates(read_text(found, stray_nuls=True).replace(NUL_MARK, ""), swapped)
        else:
            self.draft.list("files of coordinates that are missing", name)

    def _note_coordinates(self, text: str, swapped: bool) -> None:
        number = r"[\s,]+([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
        for bus, x, y in re.findall(rf"(?m)^[ \t]*([^\s,!/]+){number}{number}", text):
            self.coordinates[bus.lower()] = (float(y), float(x)) if swapped else (float(x), float(y))
