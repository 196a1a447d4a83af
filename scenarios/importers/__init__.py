"""Networks from other programs' files. An importer lists whatever it cannot represent."""

from __future__ import annotations

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.importers.bundles import members_of
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.gis.formats import is_gis
from backfeed.scenarios.problems import InputError, Place, missing_extra

IMPORTERS = {".json": "pandapower.reader", ".m": "matpower", ".dss": "opendss.reader"}
BY_CONTENT = {"cyme": "cyme.reader", "cim": "cim.reader", "xml": "cim.reader"}  # by a kind's first word
GIS = "gis.reader"
_SCRIPT = re.compile(r"(?im)^\s*(?:new\s+(?:object\s*=\s*)?\W?circuit\.|redirect\s|compile\s)")


def holds_tables(path: Path) -> bool:
    return path.is_dir() and any(path.glob("[Bb][Uu][Ss][Ee][Ss].*"))


def importer_of(path: Path) -> str | None:
    """A folder of our own tables has none, whatever else is in it. An OpenDSS script is often saved as plain text."""
    suffix = path.suffix.lower()
    if not path.exists():
        return IMPORTERS.get(suffix)
    if suffix == ".xlsx" or holds_tables(path):
        return None
    if kinds := {BY_CONTENT[own.kind.split()[0]] for own in members_of(path) if own.kind}:
        if len(kinds) > 1:
            raise Place(path).error("it holds both CYME and CIM files", "Give each export a folder of its own.")
        return kinds.pop()
    if is_gis(path):
        return GIS
    if suffix in ("", ".txt") and path.is_file() and _SCRIPT.search(read_text(path, stray_nuls=True)):
        suffix = ".dss"
    return None if path.is_dir() else IMPORTERS.get(suffix)


def import_file(path: Path, importer: str) -> Draft:
    if importer == GIS:
        mend = f"Make a network of them first: 'backfeed convert {path} DIR' writes a first guess at one."
        raise Place(path).error("GIS layers need a mapping", mend)
    try:
        return import_module(f"{__name__}.{importer}").read(path).finish()
    except InputError:
        raise
    except (ValueError, LookupError, ArithmeticError) as error:
        if importer not in BY_CONTENT.values():
            raise
        raise Place(path).error(f"its parts do not fit together ({error!r})", "Export it again, whole.") from None


def import_layers(path: Path, mapping: Path) -> Draft:
    _need_gis(path)
    from backfeed.scenarios.importers.gis.reader import read

    return read(path, mapping).finish()


def guessed_mapping(path: Path) -> str:
    _need_gis(path)
    from backfeed.scenarios.importers.gis.guess import guess_mapping
    from backfeed.scenarios.importers.gis.layers import read_layers

    return guess_mapping(read_layers(path))


def _need_gis(path: Path) -> None:
    for library in (own for own in ("pyogrio", "shapely") if not find_spec(own)):
        raise missing_extra(path, library, "gis")
