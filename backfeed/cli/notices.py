"""What the commands say on stderr."""

import sys
from collections.abc import Iterable
from typing import Annotated

from typer import Option

Balanced = Annotated[bool, Option("--balanced", help="Take the balanced equivalent of a three-phase network.")]
LOADING = "Loading the planner (compiled on first use, which takes a minute or so)"


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
