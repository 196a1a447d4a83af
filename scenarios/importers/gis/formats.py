"""Tells GIS files by their content."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from backfeed.scenarios.formats.confinement import within_reach
from backfeed.scenarios.formats.text_files import unicode_encoding
from backfeed.scenarios.importers.bundles import HEAD_BYTES, MOST_FILES, refusing

MOST_DEPTH = 3
SHAPEFILE_MARK, TABLE_MARKS = b"\0\0\x27\x0a", (b"\x03", b"\x83", b"\x30")
_GEOJSON = re.compile(r'\s*\{.*?(?:"type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[)', re.DOTALL)
_PACKED = (".shp", ".gpkg", ".geojson", ".gdbtable")


def format_of(path: Path) -> str | None:
    if within_reach(path).is_dir():
        return "geodatabase" if any(path.glob("*.gdbtable")) else None
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if head.startswith(b"SQLite format 3") and head[68:70] == b"GP":
        return "geopackage"
    if head.startswith(b"PK\x03\x04"):
        return "zip"
    if head.startswith(SHAPEFILE_MARK) and path.suffix.lower() == ".shp":  # its parts are found by their suffixes
        return "shapefile"
    if head.startswith(TABLE_MARKS) and path.suffix.lower() == ".dbf":
        return None if any(path.with_suffix(own).exists() for own in (".shp", ".SHP")) else "shapefile"
    return "geojson" if _GEOJSON.match(head.decode(unicode_encoding(head), "replace").lstrip("\ufeff")) else None


def datasets_in(path: Path, depth: int = MOST_DEPTH) -> Iterator[tuple[Path, str]]:
    """Each with its format."""
    if (kind := format_of(path)) not in (None, "zip"):
        yield path, str(kind)
    elif path.is_dir() and depth:
        for own in sorted(path.iterdir())[:MOST_FILES]:
            if not own.name.startswith(".") and (own.is_file() or own.is_dir()):
                yield from datasets_in(own, depth - 1)


def is_gis(path: Path) -> bool:
    with refusing(str(path)):
        if format_of(path) == "zip":
            with zipfile.ZipFile(path) as archive:
                return any(name.lower().endswith(_PACKED) for name in archive.namelist())
        return any(datasets_in(path, 1))
