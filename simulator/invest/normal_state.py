"""Whether works make the normal network break a limit. A run would not tell, as its limits give way to that network."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.safety import find_breaches
from backfeed.grid.clock import DAY_MIN
from backfeed.optimizer.investment.options import NOTHING, Choice
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.invest.judge import Judge
from backfeed.simulator.invest.reach import SWITCH_KEYS

LEAST_GROWTH = 1e-3  # of an excess that was there already


class NormalState:
    def __init__(self, judge: Judge) -> None:
        self._judge, self._breaches = judge, cache(self._found)
        self._electrical = frozenset(
            k
            for k, work in enumerate(judge.reach.works)
            if any(
                block in ("buses", "lines", "generators", "batteries") and key not in SWITCH_KEYS
                for block, _, key in work.changes
            )
        )
        self.harmful: dict[int, Breach] = {}  # the works that have been found to do so alone

    def is_harmed_by(self, choice: Choice) -> bool:
        if not (own := choice & self._electrical):
            return False
        before = self._breaches(NOTHING)
        for key, breach in self._breaches(own).items():
            if key not in before or breach.excess > before[key].excess + LEAST_GROWTH:
                self.harmful |= dict.fromkeys(own if len(own) == 1 else (), breach)
                return True
        return False

    def _found(self, choice: Choice) -> dict[tuple[str, str], Breach]:
        """At the first day's highest and lowest demand."""
        conditions = Conditions(replace(self._judge.built(choice), horizon_min=DAY_MIN))
        levels = sorted(range(len(conditions.factors)), key=lambda level: conditions.demand_kva(level).real.sum())
        flows = (conditions.normal_flow(level) for level in {levels[0], levels[-1]})
        found = (breach for flow in flows for breach in find_breaches(flow, conditions.rated))
        return {(own.kind, own.id): own for own in sorted(found, key=lambda own: own.excess)}
