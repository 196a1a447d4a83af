"""The study's figures with some works built: in full, or by a cheaper screening."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from backfeed.optimizer.investment.options import NOTHING, Choice
from backfeed.scenarios.files.settings.works import merged, with_variant
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.settings.study import StudySettings
from backfeed.simulator.invest.reach import LUCK_KEYS, Reach
from backfeed.simulator.invest.trials import Trial, Trials
from backfeed.simulator.study.figures import summarise
from backfeed.simulator.study.rows import run_row
from backfeed.simulator.study.runs.digests import UNKNOWN, Digest
from backfeed.simulator.study.runs.draws import Draw, draws_of
from backfeed.simulator.study.runs.sharing import StandIns, can_share
from backfeed.simulator.study.runs.situations import Situation, Situations
from backfeed.simulator.study.store import Store

# With which of a choice's works an outage is simulated: all, those that can matter, or those that are likely to.
Depth = Literal["whole", "at_all", "near"]
RUN_S = 2e-5  # of this process, for each run that it adds up


class Run(NamedTuple):
    draw: Draw
    digests: list[Digest]


class Judge:
    def __init__(self, scenario: Scenario, study: StudySettings, reach: Reach, trials: Trials) -> None:
        """`study` says what is drawn, in place of the scenario's own."""
        self.scenario, self.reach, self.trials = replace(scenario, study=study), reach, trials
        self.narrow: Callable[[Situation, Choice], Choice] | None = None  # a closer rule for what can matter
        self._situations = Situations(self.scenario)
        self._draws, self._stand_in = lru_cache(64)(self._drawn), lru_cache(2**16)(_with_fault_at)
        self._reached: dict[tuple[Situation, str], dict[int, bool]] = {}
        self._only_luck = frozenset(k for k in range(len(reach.works)) if reach.changes_only(k, LUCK_KEYS))
        self._luck_works = frozenset(k for k in range(len(reach.works)) if reach.changes_draws(k))

    def built(self, choice: Choice) -> Scenario:
        return with_variant(self.scenario, merged(self.reach.works[work] for work in sorted(choice)))

    def runs(self, choices: Sequence[Choice], depth: Depth) -> list[list[Run]]:
        """One outage's result can show the need for another, so the workers are asked in rounds."""
        found: dict[Choice, list[Run]] = {}
        self.trials.work_s += self.trials.set_up_s * len({own & self._luck_works for own in choices} - {NOTHING})
        while waiting := [choice for choice in choices if choice not in found]:
            missing: dict[Trial, None] = {}
            for choice in waiting:
                runs = self._known_runs(choice, depth, missing)
                if not any(digest is UNKNOWN for run in runs for digest in run.digests):
                    found[choice] = runs
                    self.trials.work_s += RUN_S * len(runs)
            self.trials.make(missing)
        return [found[choice] for choice in choices]

    def figures(self, choices: Sequence[Choice], runs: Sequence[list[Run]]) -> dict[str, Any]:
        """A study's summary, with the first choice as its base and the others as its variants."""
        with closing(sqlite3.connect(":memory:")) as connection:
            store = Store(connection)
            store.create("")
            for k, own in enumerate(runs):
                rows = ((run.draw, [digest.row for digest in run.digests]) for run in own)
                store.add([run_row(k, number, *run, is_year=False) for number, run in enumerate(rows)], {})
            # Only the count of customers is read from a network, so one is built only where that may differ.
            is_changed = (
                any(key in ("customers", "p_kw") for work in own for _, _, key in self.reach.works[work].changes)
                for own in choices
            )
            scenarios = [
                self.built(own) if changed else self.scenario for own, changed in zip(choices, is_changed, strict=True)
            ]
            return summarise(store, [(str(k), scenario) for k, scenario in enumerate(scenarios)])

    def _drawn(self, choice: Choice) -> list[tuple[Draw, Situation | None]]:
        """Each with its situation, unless the outages' lengths decide how it splits."""
        draws = draws_of(self.built(choice), self.scenario)
        drawn = (draws.draw(number) for number in range(len(draws)))
        return [(draw, self._situations.only(draw, number)) for number, draw in enumerate(drawn)]

    def _known_runs(self, choice: Choice, depth: Depth, missing: dict[Trial, None]) -> list[Run]:
        network, lines = (
            self.scenario.network,
            {line for work in choice for line in self.reach.works[work].variant.lines},
        )
        has_crews = any(
            own.crews or own.mobile_generators for own in (self.reach.works[work].variant for work in choice)
        )
        stand_ins = StandIns(network, self.reach.joining, lines) if can_share(self.scenario) and not has_crews else None
        known: dict[Situation, Digest] = {}

        def digest(situation: Situation, works: Choice) -> Digest:
            if (situation, works) not in self.trials.digests:
                missing[situation, works] = None
            return self.trials.digests.get((situation, works), UNKNOWN)

        def play(situation: Situation) -> Digest:
            if stand_ins and len(situation.faults) == 1:
                site = stand_ins.of(situation.faults[0].site)
                situation = self._stand_in(situation, site.id) if site.element == "bus" else situation
            if situation not in known:
                known[situation] = digest(situation, self._in_play(situation, choice, depth))
                if depth == "near" and known[situation].is_limited:
                    known[situation] = digest(situation, self._in_play(situation, choice, "beside"))
            return known[situation]

        draws = self._draws(choice & self._luck_works)
        return [
            Run(draw, [play(only)] if only else list(self._situations.outages(draw, number, play)))
            for number, (draw, only) in enumerate(draws)
        ]

    def _in_play(self, situation: Situation, choice: Choice, zone: str) -> Choice:
        network, choice = self.scenario.network, choice - self._only_luck
        if zone == "whole" or any(f.element == "line" and f.id not in network.line_index for f in situation.faults):
            return choice  # the latter is a new tie that fails
        if self.narrow:
            return self.narrow(situation, choice)
        reached = self._reached.setdefault((situation, zone), {})
        if unknown := choice - reached.keys():
            buses = [bus for fault in situation.faults for bus in self.reach.buses_of(fault.site)]
            reached |= {work: bool(getattr(self.reach.zones(work), zone)[buses].any()) for work in unknown}
        return frozenset(filter(reached.get, choice))


def _with_fault_at(situation: Situation, bus: str) -> Situation:
    (own,) = situation.faults
    fault = Fault(bus=bus, at_min=own.at_min, repair_min=own.repair_min, temporary=own.temporary)
    return replace(situation, faults=(fault,))
