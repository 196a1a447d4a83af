"""Reads layers as columns of text with shapes. GDAL is shown only formats that cannot point to other files or hosts."""

from __future__ import annotations

import json
import math
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from backfeed.scenarios.formats.text_files import find_file, read_text
from backfeed.scenarios.importers.bundles import MOST_BYTES, entries_of, refusing
from backfeed.scenarios.importers.gis.formats import datasets_in, format_of
from backfeed.scenarios.problems import InputError, Place

MOST_FEATURES = 1_000_000
BROKEN = "Check that it is whole, or export it again."


class Layer(NamedTuple):
    name: str
    file: str
    columns: dict[str, list[str]]  # an empty cell is ""
    shapes: list[Any]  # Shapely's, or None
    crs: str | None


def read_layers(path: Path) -> dict[str, Layer]:
    if not path.exists():
        raise Place(path).error("there is no such file or folder", "Check its name.")
    layers: dict[str, Layer] = {}
    with refusing(str(path)), tempfile.TemporaryDirectory() as scratch:
        root = _unzipped(path, Path(scratch, "zip")) if format_of(path) == "zip" else path
        for file, kind in datasets_in(root):
            shown = str(path / file.relative_to(root))
            for layer in _geojson(file, shown) if kind == "geojson" else _with_gdal(file, kind, shown, Path(scratch)):
                name = f"{file.name}/{layer.name}" if layer.name in layers else layer.name
                layers[name] = layer._replace(name=name)
    if not layers:
        mend = "Give a GeoPackage, a shapefile, GeoJSON, a file geodatabase, or a folder or a zip of them."
        raise Place(path).error("it holds no GIS layers", mend)
    return layers


def _unzipped(path: Path, folder: Path) -> Path:
    folder.mkdir()
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder, entries_of(archive, str(path), path.stat().st_size))
    return folder


def _with_gdal(file: Path, kind: str, shown: str, scratch: Path) -> Iterator[Layer]:
    import pyogrio
    import shapely

    if kind == "shapefile":
        _check_shapefile(file, shown)
    if file.suffix.lower() != (suffix := {"geopackage": ".gpkg", "geodatabase": ".gdb"}.get(kind, file.suffix.lower())):
        copy = Path(tempfile.mkdtemp(dir=scratch), f"layers{suffix}")  # GDAL picks its driver by the suffix
        file = Path((shutil.copytree if file.is_dir() else shutil.copyfile)(file, copy))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for name, _ in pyogrio.list_layers(file.absolute()):
                about, _, shapes, values = pyogrio.raw.read(
                    file.absolute(), layer=name, force_2d=True, datetime_as_string=True, max_features=MOST_FEATURES + 1
                )
                count = max(map(len, [*values, () if shapes is None else shapes]))
                if count > MOST_FEATURES:
                    raise Place(shown, name).error(f"it has over {MOST_FEATURES:,} features", "Export fewer feeders.")
                columns = {
                    str(key): [*map(_text, own.tolist())] for key, own in zip(about["fields"], values, strict=True)
                }
                found = [None] * count if shapes is None else list(shapely.from_wkb(shapes, on_invalid="ignore"))
                yield Layer(str(name), shown, columns, found, about["crs"])
    except (RuntimeError, UnicodeError) as error:
        raise Place(shown).error(f"it cannot be read ({str(error).split(';')[0][:200]})", BROKEN) from None


def _check_shapefile(file: Path, shown: str) -> None:
    """GDAL would take what is cut off or missing as features with no shape or no data."""
    if not find_file(file.parent, f"{file.stem}.dbf"):
        raise Place(shown).error("its .dbf file is missing", "Keep the .shp, .shx, .dbf and .prj files together.")
    with file.open("rb") as data:
        head = data.read(28)
    if file.suffix.lower() == ".shp" and file.stat().st_size < 2 * int.from_bytes(head[24:], "big"):
        raise Place(shown).error("it is cut off", BROKEN)


def _geojson(file: Path, shown: str) -> Iterator[Layer]:
    """Not by GDAL, which would fetch a crs that is given as an address."""
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        data = json.loads(read_text(file, max_bytes=MOST_BYTES))
        features = data["features"]
        rows = [({"id": own["id"]} if "id" in own else {}) | (own.get("properties") or {}) for own in features]
        shapes = [shape(own["geometry"]) if own.get("geometry") else None for own in features]
        crs = (data.get("crs") or {}).get("properties", {}).get("name", "EPSG:4326")
    except json.JSONDecodeError as error:
        raise Place(shown, f"line {error.lineno}").error(f"this is not valid JSON ({error.msg})", BROKEN) from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, ShapelyError) as error:
        raise Place(shown).error(f"this is not GeoJSON ({error!r:.200})", BROKEN) from None
    columns = {key: [_text(row.get(key)) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}
    yield Layer(file.stem, shown, columns, shapes, "EPSG:4326" if str(crs).endswith("CRS84") else str(crs))


def _text(value: object) -> str:
    """A column of whole numbers with a gap in it arrives as decimals."""
    if isinstance(value, float):
        return "" if math.isnan(value) else str(int(value) if value.is_integer() else value)
    return "" if value is None else str(value).strip()
