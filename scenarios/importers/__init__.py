"""Networks from other programs' files. An importer lists whatever it cannot represent."""

from __future__ import annotations

import re
from importlib import import_module
from pathlib import Path

from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.importers.draft import Draft

IMPORTERS = {".json": "pandapower.reader", ".m": "matpower", ".dss": "opendss.reader"}
_SCRIPT = re.compile(r"(?im)^\s*(?:new\s+(?:object\s*=\s*)?\W?circuit\.|redirect\s|compile\s)")


def importer_of(path: Path) -> str | None:
    """An OpenDSS script is often saved as plain text."""
    suffix = path.suffix.lower()
    if suffix in ("", ".txt") and path.is_file() and _SCRIPT.search(read_text(path, stray_nuls=True)):
        suffix = ".dss"
    return None if path.is_dir() else IMPORTERS.get(suffix)


def import_file(path: Path) -> Draft:
    return import_module(f"{__name__}.{importer_of(path)}").read(path).finish()
