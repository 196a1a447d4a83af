"""What the commands say on stderr."""

import sys
from collections.abc import Iterable
from typing import Annotated

from typer import Option

Balanced = Annotated[bool, Option("--balanced", help="Take the balanced equivalent of a three-phase network.")]
LOADING = "Loading the planner (compiled on first use, which takes half a minute)"
QUIET_S = 15  # between two lines of progress, where they cannot overwrite each other


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def time_span(seconds: float) -> str:
    size, unit = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
    return f"{max(round(seconds / size), 1):,} {unit}"
