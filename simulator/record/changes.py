"""How figures that were stored differ from those of the same thing played again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any


def changed_figures(labels: Mapping[str, str], stored: Mapping[str, Any], fresh: Mapping[str, Any]) -> str:
    """A phrase for each of the labelled figures that differs, or an empty text."""
    return "; ".join(
        f"{round(fresh[name], 2):,} {label} now, {round(stored[name], 2):,} then"
        for name, label in labels.items()
        if not math.isclose(stored[name], fresh[name], rel_tol=1e-6, abs_tol=0.01)
    )
