"""Gives each generator few set points, and round ones: each is held for as long as the limits allow.

The dispatch finds the least output for every state and interval. No operator could follow that.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice

from backfeed.grid.checks.breach import Breach
from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.elements import Generator, MobileGenerator
from backfeed.grid.generation import within_rating
from backfeed.optimizer.plan import SetPoint
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.verify.rehearsal import Rehearsal, Stretch
from backfeed.optimizer.verify.verifier import Verifier

MOST_FLOWS, MOST_DEAR_FLOWS = 1500, 40  # for one plan
SPARE_FUEL_SHARE = 0.8  # of what a plan would leave in the tank; the next plan may need the rest
MOST_PEAKS = 6
MOST_TRIALS, MOST_DEAR_TRIALS = 7, 1  # for a unit with a ramp rate


def with_held_set_points(verifier: Verifier, candidate: Candidate) -> Candidate:
    """The candidate must be within its limits, and stays so. Those with a tank go first, since they sit at a limit."""
    problem = verifier.problem
    units = [own for own in problem.generators if not own.is_background]
    if not (units and candidate.set_points):
        return candidate
    rehearsal, flows_left = verifier.rehearse(candidate), MOST_DEAR_FLOWS if problem.has_dear_flows else MOST_FLOWS
    for unit in sorted(units, key=lambda own: (own.energy_kwh is None, not own.is_dispatchable)):
        if unit.ramp_kw_per_min:
            candidate, rehearsal = _with_slow_unit_held(verifier, candidate, rehearsal, unit)
            continue
        holder = _Holder(rehearsal, unit, flows_left)
        held = holder.set_points()
        flows_left = holder.flows_left
        if holder.has_changed:
            others = (point for point in candidate.set_points if point.generator != unit.name)
            trial = replace(candidate, set_points=tuple(sorted((*others, *held), key=lambda point: point.tick)))
            if not (tried := verifier.rehearse(trial)).findings:
                candidate, rehearsal = trial, tried
            flows_left -= len(rehearsal.stretches) * (not problem.has_dear_flows)  # or many units would take long
    return candidate


def _with_slow_unit_held(
    verifier: Verifier, candidate: Candidate, rehearsal: Rehearsal, unit: Generator
) -> tuple[Candidate, Rehearsal]:
    """Its output lags its set points, so each trial is played whole: a spell at its peak, or else each half of it."""
    points = [own for own in candidate.set_points if own.generator == unit.name]
    spells = [list(own) for is_on, own in groupby(points, lambda point: point.power_kva.real > 0) if is_on]
    given_kwh, fuel_kwh = rehearsal.tanks.given_kwh[unit], verifier.problem.state_of(unit).fuel_kwh
    most_trials = MOST_DEAR_TRIALS if verifier.problem.has_dear_flows else MOST_TRIALS
    for spell in islice((own for own in spells if len(own) > 1), most_trials * unit.is_dispatchable):  # it grows
        powers_kva = [own.power_kva for own in spell]
        peak_kva = complex(max(own.real for own in powers_kva), max((own.imag for own in powers_kva), key=abs))
        held = {own: None for own in spell} | {spell[0]: replace(spell[0], power_kva=_rounded(unit, peak_kva))}
        trial = replace(candidate, set_points=tuple(filter(None, (held.get(own, own) for own in candidate.set_points))))
        tried = verifier.rehearse(trial)
        if tried.findings or tried.tanks.given_kwh[unit] - given_kwh > SPARE_FUEL_SHARE * (fuel_kwh - given_kwh):
            spells += spell[: len(spell) // 2], spell[len(spell) // 2 :]
        else:
            candidate, rehearsal = trial, tried
    return candidate, rehearsal


def _rounded(unit: Generator, power_kva: complex, finer: int = 1) -> complex:
    """To about a hundredth of its rating: a dispatchable unit's up, as far as that allows, and a ceiling down."""
    step = 10 ** math.floor(math.log10(max(unit.rating_kva, 1) / 50)) / finer
    outward = math.ceil if unit.is_dispatchable else math.floor
    p_kw, q_kvar = (
        math.copysign(step * outward(abs(own) / step - 1e-6), own) for own in (power_kva.real, power_kva.imag)
    )
    possible_kva = within_rating(unit, (0.0, min(unit.p_max_kw, unit.rating_kva)), complex(p_kw, q_kvar))
    return complex(possible_kva.real, step * math.trunc(possible_kva.imag / step + math.copysign(1e-9, q_kvar)))


class _Holder:
    """For one unit, with the others' outputs as they are."""

    def __init__(self, rehearsal: Rehearsal, unit: Generator, flows_left: int) -> None:
        self.rehearsal, self.unit, self.flows_left, self.has_changed = rehearsal, unit, flows_left, False
        self._conditions, state = rehearsal.problem.conditions, rehearsal.problem.state_of(unit)
        self._stretches = [own for own in rehearsal.stretches if unit in own.outputs_kva and own.end_tick > own.tick]
        self._spare_kwh = SPARE_FUEL_SHARE * (state.fuel_kwh - rehearsal.tanks.given_kwh[unit])
        self._held_kva = state.output_kva if unit.is_dispatchable else complex(unit.p_max_kw)

    def set_points(self) -> list[SetPoint]:
        points, rest = [], self._stretches
        while rest:
            best_kva, most = rest[0].outputs_kva[self.unit], 0
            for power_kva in dict.fromkeys(self._choices(rest)):
                if most < len(rest) and (count := self._lasts(power_kva, rest, most)) > most:
                    best_kva, most = power_kva, count
            held, rest = rest[: max(most, 1)], rest[max(most, 1) :]
            self._spare_kwh -= sum(self._extra_kwh(best_kva, own) for own in held)
            self.has_changed |= any(self._output_kva(best_kva, own) != own.outputs_kva[self.unit] for own in held)
            self._held_kva = best_kva
            points.append(SetPoint(held[0].tick, self.unit.name, best_kva))
        return points

    def _choices(self, rest: Sequence[Stretch]) -> Iterator[complex]:
        """The likeliest first: no change, and then each peak to come, rounded and as it is."""
        yield self._held_kva
        planned = [own.outputs_kva[self.unit] for own in rest]
        if not self.unit.is_dispatchable:  # then a set point is a ceiling
            yield complex(self.unit.p_max_kw)
            curtailed = [
                kva for own, kva in zip(rest, planned, strict=True) if kva != self._output_kva(complex(math.inf), own)
            ]
            peaks = sorted(set(curtailed), key=lambda kva: kva.real)[:MOST_PEAKS]
        else:
            peaks = planned[:1]
            for kva in planned:
                peak = complex(max(peaks[-1].real, kva.real), max(peaks[-1].imag, kva.imag, key=abs))
                peaks += [peak] * (peak != peaks[-1])
            peaks = peaks[:: -math.ceil(len(peaks) / MOST_PEAKS)]
        yield from (own for peak in peaks for own in (_rounded(self.unit, peak), _rounded(self.unit, peak, 100), peak))
        yield from (_rounded(self.unit, planned[0]), planned[0])

    def _lasts(self, power_kva: complex, rest: Sequence[Stretch], to_beat: int) -> int:
        """For how many stretches it holds. The one that would beat the best so far is tried first."""
        if to_beat and not self._holds(power_kva, rest[to_beat]):
            return 0
        extra_kwh, all_ticks = 0.0, rest[-1].end_tick - rest[0].tick
        lasting = 0
        for count, own in enumerate(rest, 1):
            extra_kwh += self._extra_kwh(power_kva, own)
            if not self._holds(power_kva, own):
                break
            if extra_kwh <= max(self._spare_kwh, 0) * (own.end_tick - rest[0].tick) / all_ticks:
                lasting = count
        return lasting

    def _holds(self, power_kva: complex, stretch: Stretch) -> bool:
        unit, planned_kva = self.unit, stretch.outputs_kva[self.unit]
        if (output_kva := self._output_kva(power_kva, stretch)) == planned_kva:
            return True
        # No fuel is burnt, no mobile unit is kept, and no sun is thrown away, where the plan sees no need at all.
        is_idle = (
            (unit.energy_kwh is not None or isinstance(unit, MobileGenerator))
            and planned_kva.real == 0
            and output_kva.real > 0
        )
        is_free = not unit.is_dispatchable and planned_kva == self._output_kva(complex(math.inf), stretch)
        if is_idle or is_free or self.flows_left <= 0:
            return False
        self.flows_left -= 1
        outputs_kva = stretch.outputs_kva | {unit: output_kva}
        solved = self.rehearsal.solve(stretch.switching, stretch.positions, stretch.tick, stretch.load_kva, outputs_kva)
        return all(map(operator.le, self._counts(solved.breaches), self._counts(stretch.breaches)))

    def _counts(self, breaches: Sequence[Breach]) -> tuple[int, int]:
        """Of all, and of those beyond any emergency rating."""
        return len(breaches), sum(not self._conditions.emergency.covers(own) for own in breaches)

    def _output_kva(self, power_kva: complex, stretch: Stretch) -> complex:
        return within_rating(self.unit, (0.0, self._conditions.ceiling_kw(self.unit, stretch.level)), power_kva)

    def _extra_kwh(self, power_kva: complex, stretch: Stretch) -> float:
        more_kw = self._output_kva(power_kva, stretch).real - stretch.outputs_kva[self.unit].real
        return more_kw * (stretch.end_tick - stretch.tick) / TICKS_PER_HOUR
