"""Networks from other programs' files. An importer lists whatever it cannot represent."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path

from backfeed.scenarios.importers.draft import Draft

IMPORTERS = {".json": "pandapower.reader", ".m": "matpower", ".dss": "opendss.reader"}


def import_file(path: Path) -> Draft:
    return import_module(f"{__name__}.{IMPORTERS[path.suffix.lower()]}").read(path).finish()
