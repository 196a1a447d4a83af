"""Files that are dropped on the page, and which of them is the network."""

from __future__ import annotations

import re
import shutil
import zipfile
from collections.abc import AsyncIterator
from pathlib import Path

from backfeed.scenarios.formats.folders import new_file, new_folder
from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.importers import holds_tables, importer_of
from backfeed.scenarios.importers.bundles import MOST_BYTES, MOST_FILES, entries_of, refusing
from backfeed.scenarios.problems import Place
from backfeed.workbench.folder import UPLOADS, Folder, is_scenario_file, unused

_CIRCUIT = re.compile(r"(?im)^\s*new\s+(?:object\s*=\s*)?\W?circuit\.")


def new_upload(folder: Folder, name: str) -> Path:
    """An empty folder for one drop."""
    uploads = folder.path(UPLOADS)
    path = uploads / unused(uploads, safe_stem(name), "")
    path.mkdir(parents=True)
    return path


def safe_stem(name: str) -> str:
    return re.sub(r"[^\w-]+", "-", re.sub(r"(\.[A-Za-z]\w{0,6})+$", "", name)).strip("-")[:60] or "network"


async def receive(folder: Folder, name: str, chunks: AsyncIterator[bytes]) -> None:
    path, size = folder.path(name), 0
    if folder.path(UPLOADS) not in path.parents:
        raise Place(name).error(f"files can be dropped only into {UPLOADS}", "Drop it on the first screen.")
    with new_file(path) as draft, draft.open("wb") as file:
        async for chunk in chunks:
            if (size := size + len(chunk)) > MOST_BYTES:
                raise Place(name).error(f"it is larger than {MOST_BYTES // 2**20} MB", "Export fewer feeders.")
            file.write(chunk)


def source_in(path: Path) -> Path:
    """The scenario or the network among what was dropped. A zip that no importer reads whole is unpacked."""
    if path.is_file():
        is_packed = path.suffix.lower() == ".zip" and not importer_of(path)
        return source_in(_unpacked(path)) if is_packed else path
    inside = sorted(own for own in path.iterdir() if not own.name.startswith("."))
    if scenario := next(filter(is_scenario_file, inside), None):
        return scenario
    if len(inside) == 1:
        return source_in(inside[0])
    if holds_tables(path):
        return path
    scripts = [own for own in sorted(path.rglob("*"))[: 10 * MOST_FILES] if own.suffix.lower() == ".dss"]
    masters = [own for own in scripts if _CIRCUIT.search(read_text(own, stray_nuls=True))]
    return min(masters, key=lambda own: (len(own.parts), "master" not in own.name.lower()), default=path)


def _unpacked(path: Path) -> Path:
    target = path.with_name(unused(path.parent, safe_stem(path.name), ""))
    with refusing(str(path)), zipfile.ZipFile(path) as archive, new_folder(target) as draft:
        for entry in entries_of(archive, str(path), path.stat().st_size):
            if not Path(entry.filename).name.startswith("."):
                (file := Folder(draft).path(entry.filename.replace("\\", "/"))).parent.mkdir(
                    parents=True, exist_ok=True
                )
                with archive.open(entry) as packed, file.open("wb") as written:
                    shutil.copyfileobj(packed, written)
    return target
