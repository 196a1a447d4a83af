"""Generators and batteries in the model: start-up, ratings, islands and fuel."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence

from backfeed.grid.elements import Generator
from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.restoration.periods import Period, full_output_tick
from backfeed.optimizer.model.restoration.switching import Switching

Outputs = dict[int, list[tuple[Term, Term]]]  # P and Q, by spot
TIGHTENING = 0.9  # of a tank, each time that the exact check finds it run dry


class Generators:
    """Units that only follow their profile are left to the loads, as negative ones."""

    def __init__(self, switching: Switching, periods: Sequence[Period], cones: Cones) -> None:
        self.switching, self.periods, self.cones = switching, periods, cones
        self.model, self.routes, self.problem = switching.model, switching.routes, switching.problem
        self._rows, self._columns = Rows(self.model, "generator_limits"), Columns(self.model, "output")
        self._burnt: dict[int, Term] = defaultdict(int)
        self._tank_shares: dict[int, float] = defaultdict(lambda: 1.0)

    def variable_outputs(self, t: int, level: int, burns: bool) -> Outputs:
        """With a for a unit's being available at a spot:

        Pmin on <= P <= Pmax on;    Qmin on <= Q <= Qmax on;    on <= a;    P^2 + Q^2 <= Smax^2 on
        """
        outputs: Outputs = defaultdict(list)
        for g, generator in enumerate(self.problem.generators):
            for spot, available, forms in () if generator.is_simple else self._places(g, t):
                if not is_known(available) or available:
                    p, q = self._output(generator, level, available, forms)
                    outputs[spot].append((p, q))
                    self._burnt[g] += p * self.periods[t].fuel_hours if burns else 0
        return outputs

    def constraint_fuel(self) -> None:
        """The sum of P dt is at most the fuel, or the charge."""
        for g in list(self._burnt):
            self._limit_fuel(g)

    def constraint_island_start(self) -> None:
        """An island is formed only once its unit has started."""
        rows = Rows(self.model, "island_start")
        for g, generator in enumerate(self.problem.generators):
            for r in self.routes.through.get(self.problem.edge_of_former(g), ()) if generator.grid_forming else ():
                started_tick = self.problem.state_of(generator).started_tick
                early = [t for t, period in enumerate(self.periods) if period.start_tick < started_tick]
                rows.add(*(self.switching.fed[t][r] <= 0 for t in early[-1:]))

    def spare_fuel(self, g: int) -> None:
        self._tank_shares[g] *= TIGHTENING
        self._limit_fuel(g)

    def _limit_fuel(self, g: int) -> None:
        if math.isfinite(fuel_kwh := self.problem.fuel_limit_kwh(self.problem.generators[g])):
            Rows(self.model, "fuel").add(self._burnt[g] <= self._tank_shares[g] * fuel_kwh / BASE_KVA)

    def _places(self, g: int, t: int) -> list[tuple[int, Term, bool]]:
        """Each spot at which a unit may run, whether it can in period t, and whether it forms an island there.

        It can once its bus has been live for its start-up. Routes stay fed, so one earlier period tells.
        """
        problem, routes, fed = self.problem, self.routes, self.switching.fed
        generator, former_edge = problem.generators[g], problem.edge_of_former(g)
        ready_ticks = [full_output_tick(problem, generator, period.start_tick) for period in self.periods[: t + 1]]
        since = max((k for k, tick in enumerate(ready_ticks) if tick <= self.periods[t].start_tick), default=None)
        places = []
        for number in routes.spots_at(problem.generator_nodes[g]):
            spot = routes.spots[number]
            if spot.edges == (former_edge,):
                places.append((spot.parent, fed[t][spot.route], True))
            elif since is not None:
                places.append((number, fed[since][spot.route], False))
        return places

    def _output(self, generator: Generator, level: int, on: Term, forms: bool) -> tuple[Term, Term]:
        p_max, rating = self.problem.conditions.ceiling_kw(generator, level) / BASE_KVA, generator.rating_kva / BASE_KVA
        q_min, q_max = (limit / BASE_KVA for limit in generator.q_range_kvar)
        if generator.p_min_kw and not forms:
            available, on = on, Columns(self.model, "running", binary=True).new()
            self._rows.add(on <= available)
        p, q = self._columns.new(0, p_max), self._columns.new(q_min, q_max)
        self._rows.add(p <= p_max * on, q <= q_max * on, q >= q_min * on)
        if generator.p_min_kw:
            self._rows.add(p >= generator.p_min_kw / BASE_KVA * on)
        if q_max > q_min:
            self.cones.add(p, q, on, rating**2 * on, (cmath.rect(rating, k * math.pi / 10) for k in range(-1, 5)))
        return p, q
