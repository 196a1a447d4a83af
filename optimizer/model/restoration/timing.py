"""When each step takes effect, and the energy that is lost until then. Times are minutes from the first slot."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR, TICKS_PER_MIN
from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.restoration.demand import Consumers
from backfeed.optimizer.model.restoration.steps import Step
from backfeed.optimizer.model.restoration.switching import Switching


class Timing:
    def __init__(self, switching: Switching, steps: Sequence[Step], durations_min: Sequence[float]) -> None:
        """`durations_min` is by edge."""
        self.switching, self.steps, self.model, self.problem = switching, steps, switching.model, switching.problem
        times, self._durations_min = Columns(self.model, "takes_effect"), durations_min
        self.effect = [times.new(0, self.minute(step.latest_tick)) for step in steps]  # T
        self.switching_min = [switching.spent(s, durations_min) for s in switching.steps]
        self.busy = [
            own + step.outside_ticks / TICKS_PER_MIN for own, step in zip(self.switching_min, steps, strict=True)
        ]

    def minute(self, tick: int) -> float:
        return (tick - self.steps[0].start_tick) / TICKS_PER_MIN

    def idle(self, s: int) -> Term:
        return self.effect[s] - (self.effect[s - 1] if s else 0) - self.busy[s]

    def further_closings_min(self, s: int) -> Term:
        """No more than a step's closings take after its first."""
        closings = self.switching.closings[s]
        least_min = min((self._durations_min[edge] for edge in closings), default=0)
        return least_min * (sum(closings.values()) - 1) if least_min else 0

    def constraint_switching_time(self) -> None:
        """T_s >= T_s-1 + time_s  (16)"""
        Rows(self.model, "switching_time").add(*(self.idle(s) >= 0 for s in self.switching.steps))

    def constraint_within_slot(self) -> None:
        """A step's closings take effect in its slot, so only one of them can be made ready before it  (15):

        T_s >= start_s closing_e + sum over the other closings f of min(time_e, time_f), for each switch e
        """
        rows, durations = Rows(self.model, "within_slot"), self._durations_min
        for step, effect, closings in zip(self.steps, self.effect, self.switching.closings, strict=True):
            start = self.minute(step.start_tick)
            for e, closing in closings.items() if start else ():
                shared = ((min(durations[e], durations[f]), own) for f, own in closings.items() if f != e)
                rows.add(effect >= start * closing + sum(time * own for time, own in shared if time))

    def constraint_step_count(self, most: int, started: Sequence[Sequence[Term]]) -> None:
        """Closing a line after a pause or a start-up counts as a step, n, and there are at most `max_steps`:

        due_s >= idle_s / M - n_s;    due_s >= started_s - n_s;    due_s >= due_s-1 - n_s;    closing_s <= 1 - due_s
        """
        rows, is_leaf = Rows(self.model, "step_count"), self.problem.edges.is_leaf
        counted = [Columns(self.model, "counts", binary=True).new() for _ in self.steps]
        due: Term = 1
        for s, step in enumerate(self.steps):
            span_min = self.minute(step.latest_tick) + 1
            causes, due = (due, self.idle(s) / span_min, *started[s]), Columns(self.model, "step_due").new()
            rows.add(*(due >= cause - counted[s] for cause in causes))
            rows.add(*(own <= 1 - due for edge, own in self.switching.closings[s].items() if not is_leaf[edge]))
        rows.add(sum(counted) <= most)

    def objective_unserved_kwh(self, consumers: Sequence[Consumers], shed_price: float) -> Term:
        """The weighted energy that is not supplied  (2). In each slot a load is dark for a time d:

        d >= (T_s - start) - M L_s-1 for each step s of the slot;    d >= M (1 - L) for the last of them
        """
        total: Term = 0
        for _, numbers in itertools.groupby(self.switching.steps, lambda s: self.steps[s].start_tick):
            total += self._lost_in_slot_kwh(list(numbers), consumers, shed_price)
        return total

    def objective_delay_kwh(self, share: float, is_ours: Array) -> Term:
        """In a coarse model quick operations take no time, but each is taken to hold up a share of the dark load.

        Later ones hold up less, and a slow one counts as one quick one.
        """
        scope, weight_kw = self.switching.scope, self.problem.objective.weight_kw[~self.problem.was_served]
        quick = scope.ticks[~scope.is_slow].max(initial=0)
        hours = (np.clip(scope.ticks, 0, quick) + 1) * is_ours / TICKS_PER_HOUR
        usual_kw = 2 * float(np.median(weight_kw[weight_kw > 0])) if weight_kw.any() else 0.0
        held_kw = weight_kw.sum(), np.minimum(weight_kw, usual_kw).sum() / 4
        return sum(self.switching.spent(s, (share * held_kw[s > 0] * hours).tolist()) for s in self.switching.steps)

    def _lost_in_slot_kwh(self, numbers: list[int], consumers: Sequence[Consumers], shed_price: float) -> Term:
        rows, dark_times = Rows(self.model, "dark_time"), Columns(self.model, "dark_min")
        slot, objective = self.steps[numbers[0]], self.problem.objective
        start, span = self.minute(slot.start_tick), (slot.latest_tick - slot.start_tick) / TICKS_PER_MIN
        before, early, whole = map(objective.unserved_kwh, (slot.start_tick, slot.latest_tick, slot.end_tick))
        late, total = {s: dark_times.new(0, span) for s in numbers}, 0
        for s in numbers:
            rows.add(late[s] >= self.effect[s] - start)
            total += self.steps[s].outside_kw / 60 * late[s]
        for own in consumers:
            early_kwh, whole_kwh = (float((kwh - before)[own.nodes].sum()) for kwh in (early, whole))
            unserved = 1 - own.served[numbers[-1]]
            if own.was_served:
                total += (1 + shed_price) * whole_kwh * unserved
                continue
            total += (whole_kwh - early_kwh) * unserved
            if early_kwh:
                dark = dark_times.new(0, span)
                rows.add(dark >= span * unserved)
                waiting = ((s, own.served[s - 1] if s else 0) for s in numbers)
                rows.add(*(dark >= late[s] - span * was for s, was in waiting if not is_known(was) or not was))
                total += early_kwh / span * dark
        return total
