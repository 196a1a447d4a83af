"""What a planner acts on in a contingency study: what cannot be restored, and what limits it."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from typing import Any

from backfeed.optimizer.plan import Obstacle
from backfeed.reports.run.wording import obstacle_text
from backfeed.simulator.study.shortfalls import Shortfall


def open_command(run_id: str) -> str:
    """To be run in the study's folder."""
    return f"backfeed open . {shlex.quote(run_id)} --out ../run-{re.sub(r'[^A-Za-z0-9_.-]+', '-', run_id)}"


def verdict(shortfalls: Sequence[Shortfall], run_count: int) -> str:
    if not shortfalls:
        return f"Every contingency of the {run_count:,} is fully restored before its repair."
    text = f"{len(shortfalls):,} of {run_count:,} contingencies cannot be fully restored before the repair."
    if healthy := sum(own.strands_healthy_load for own in shortfalls):
        return f"{text} In {healthy:,} of them, load outside the faulted section waits too."
    return f"{text} Only load inside the faulted section waits."


def limit_rows(shortfalls: Sequence[Shortfall]) -> list[dict[str, Any]]:
    """The costliest first."""
    by_obstacle: dict[Obstacle, dict[str, float]] = {}
    for shortfall in shortfalls:
        for obstacle, loads in shortfall.loads.items():
            by_obstacle.setdefault(obstacle, {})[shortfall.run_id] = sum(load.weighted_ens_kwh for load in loads)
    rows: list[dict[str, Any]] = [
        {
            "limit": _text(own),
            "runs": len(kwh),
            "weighted_ens_kwh": sum(kwh.values()),
            "worst": max(kwh, key=kwh.__getitem__),
        }
        for own, kwh in by_obstacle.items()
    ]
    return sorted(rows, key=lambda row: -row["weighted_ens_kwh"])


def shortfall_rows(shortfalls: Sequence[Shortfall]) -> list[dict[str, Any]]:
    return [
        {
            "id": own.run_id,
            "customers": sum(load.customers for loads in own.loads.values() for load in loads),
            "weighted_ens_kwh": own.weighted_ens_kwh,
            "limit": limit_rows([own])[0]["limit"],
        }
        for own in shortfalls
    ]


def _text(obstacle: Obstacle) -> str:
    if obstacle.kind == "no_tie":
        return f"a missing tie: none reaches the branch that ends at bus {obstacle.id}"
    if obstacle.kind == "no_tie_or_switch":
        return f"a missing tie: none reaches bus {obstacle.id}, which also lacks a switch to part it from the fault"
    if obstacle.kind == "own_fault":
        return f"the fault is at bus {obstacle.id} itself"
    if obstacle.kind == "faulted_section":
        return f"a missing switch: bus {obstacle.id} cannot be parted from the fault"
    return obstacle_text(obstacle.kind, obstacle.id)
