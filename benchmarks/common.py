"""Reference data, timing and tables."""

import csv
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


class NoReferenceData(Exception):
    pass


def reference_path(*parts: str) -> Path:
    if not (folder := os.environ.get("BACKFEED_REFERENCE_DATA")):
        raise NoReferenceData("BACKFEED_REFERENCE_DATA is not set")
    return Path(folder, *parts)


def reference_rows(*parts: str) -> list[dict[str, str]]:
    return list(csv.DictReader(reference_path(*parts).read_text("utf-8").splitlines()))


def best_time_s(action: Callable[[], object], repeats: int) -> float:
    times_s = []
    for _ in range(repeats + 1):
        started_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s)


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))
