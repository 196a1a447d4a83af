"""What a trainee could have done instead, at the moments that cost most and at those that were unsafe.

What a moment cost is the loss if the planner takes over at the next, less that if it takes over at this one.
"""

from __future__ import annotations

from functools import cache
from itertools import pairwise, takewhile
from typing import Any

from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.drill.actions import Deed
from backfeed.simulator.drill.debrief.outcome import Outcome
from backfeed.simulator.drill.debrief.takeover import take_over
from backfeed.simulator.drill.debrief.yardsticks import Yardsticks
from backfeed.simulator.drill.sitting import Attempt
from backfeed.simulator.events import kinds

MOST_TAKEOVERS, MOST_DECISIONS, MOST_SAFE_WAYS, MOST_TOLD = 12, 5, 3, 6
LEAST_KWH, LEAST_SHARE = 0.5, 0.01  # to be worth telling: of all that the trainee lost beyond the planner
NEWS = (
    kinds.Operated,
    kinds.TrippedOnFault,
    kinds.TrippedOnOverload,
    kinds.SourceDerated,
    kinds.FaultLocated,
    kinds.Repaired,
    kinds.PermitIssued,
    kinds.PermitCancelled,
    kinds.GeneratorChanged,
    kinds.CrewMoved,
    kinds.OperationFailed,
    kinds.SwitchFreed,
)


class Coach:
    def __init__(self, attempt: Attempt, trainee: Outcome, yardsticks: Yardsticks) -> None:
        self.scenario, self.trainee = attempt.scenario, trainee
        self._excess_kwh = trainee.weighted_kwh - yardsticks.model.weighted_kwh
        self._least_kwh = max(LEAST_KWH, LEAST_SHARE * self._excess_kwh)
        self._takeover = cache(lambda tick: take_over(attempt, tick, trainee, yardsticks))

    def decisions(self) -> list[dict[str, Any]]:
        """The costliest, in the order of their times."""
        found, later, later_tick = [], self.trainee, NEVER
        for tick in reversed(self._telling_moments()):
            run, is_sound = self._takeover(tick)
            if is_sound and later.weighted_kwh - run.weighted_kwh >= self._least_kwh:
                found.append(self._decision(tick, later_tick, run, later))
            if is_sound and run.weighted_kwh < later.weighted_kwh + self._least_kwh:
                later, later_tick = min(run, later, key=lambda own: own.weighted_kwh), tick
        found.sort(key=lambda decision: -decision["weighted_kwh"])
        return sorted(found[:MOST_DECISIONS], key=lambda decision: decision["time_min"])

    def with_safe_ways(self, mistakes: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """The first few unsafe acts gain a `safe_way`, if one is found."""
        first = {own["ordered_min"]: own for own in reversed(mistakes) if own["is_grave"]}
        ways = {id(first[time_min]): self._safe_way(ticks(time_min)) for time_min in sorted(first)[:MOST_SAFE_WAYS]}
        return [own | {"safe_way": ways.get(id(own), "")} for own in mistakes]

    def _telling_moments(self) -> list[int]:
        """It halves the span in which the loss grows most, again and again."""
        news = (tick for tick, event in self.trainee.events if isinstance(event, NEWS))
        moments = sorted({*news, *(deed.tick for deed in self.trainee.deeds)})
        if self._excess_kwh < LEAST_KWH or not moments:
            return []
        lost_kwh = {0: self._takeover(moments[0]).run.weighted_kwh, len(moments): self.trainee.weighted_kwh}
        while len(lost_kwh) <= MOST_TAKEOVERS:
            growth_kwh = {(a, b): lost_kwh[b] - lost_kwh[a] for a, b in pairwise(sorted(lost_kwh)) if b > a + 1}
            if max(growth_kwh.values(), default=0) < self._least_kwh:
                break
            middle = sum(max(growth_kwh, key=growth_kwh.__getitem__)) // 2
            lost_kwh[middle] = self._takeover(moments[middle]).run.weighted_kwh
        return [moments[k] for k in sorted(lost_kwh)[:-1]]

    def _safe_way(self, tick: int) -> str:
        """All the orders up to the next fault or repair, since the first may count on a later one."""
        run, is_sound = self._takeover(tick)
        orders = [deed for deed in run.deeds if deed.tick >= tick]
        turns = (at for at, event in run.events if isinstance(event, kinds.FaultStruck | kinds.Repaired))
        until_tick = next((at for at in turns if orders and at > orders[0].tick), NEVER)
        first = [deed for deed in orders if deed.tick < until_tick]
        return (
            f"At {self._clock(tick)} you could safely have {self._listed(first, tick) or 'given no order'}." * is_sound
        )

    def _decision(self, tick: int, until_tick: int, run: Outcome, later: Outcome) -> dict[str, Any]:
        orders = [deed for deed in run.deeds if deed.tick >= tick]
        better, own = ([deed for deed in its.deeds if tick <= deed.tick < until_tick] for its in (run, self.trainee))
        if better and not any(deed.tick < better[0].tick for deed in own):
            tick = better[0].tick  # until then, the trainee did as the planner would
        same = len(list(takewhile(lambda pair: pair[0] == pair[1], zip(better, own, strict=False))))
        lead = f"At {self._clock(tick)}" + (f", once you had {own[same - 1].text}," if same else "")
        idle = f"given no order until {self._clock(orders[same].tick) if orders[same:] else 'the end'}"
        saved_kwh = later.weighted_kwh - run.weighted_kwh
        unit = "kWh" if abs(saved_kwh - (later.ens_kwh - run.ens_kwh)) < 0.5 else "weighted kWh"
        told = self._listed(better[same:], tick) or idle
        return {
            "time_min": minutes(tick),
            "text": f"{lead} you could have {told}, saving {saved_kwh:,.0f} {unit}.",
            "instead": f"You {self._listed(own[same:], tick) or ('left it at that' if same else 'gave no new order')}.",
            "weighted_kwh": saved_kwh,
            "run_weighted_kwh": run.weighted_kwh,
            "orders": [
                {"time_min": minutes(deed.tick), "text": deed.text, "action": deed.action.shown()} for deed in orders
            ],
        }

    def _clock(self, tick: int) -> str:
        return format_clock(self.scenario.start_min + minutes(tick), seconds=bool(minutes(tick) % 1))

    def _listed(self, deeds: list[Deed], tick: int) -> str:
        texts = []
        for deed in deeds[:MOST_TOLD]:
            texts += [f"waited until {self._clock(deed.tick)}"] * (deed.tick > tick) + [deed.text]
            tick = deed.tick
        if rest := len(deeds[MOST_TOLD:]):
            texts.append(f"added {count_of(rest, 'more order')}")
        return " and ".join(filter(None, (", ".join(texts[:-1]), *texts[-1:])))
