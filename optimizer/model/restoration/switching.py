"""The switching side of a model: which routes are fed in each period, and the operations that this takes."""

from __future__ import annotations

from functools import cache

import numpy as np
import pyomo.environ as pyo

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.restoration.routes import Routes


class Switching:
    """Lists are by period, and counts of operations are running totals."""

    def __init__(self, model: pyo.ConcreteModel, routes: Routes, period_count: int) -> None:
        self.model, self.routes, self.scope, self.problem = model, routes, routes.scope, routes.problem
        self.periods = range(period_count)
        self.fed: list[list[Term]] = []  # by route
        self.closings: list[dict[int, Term]] = [{} for _ in self.periods]  # by edge
        self.openings: list[dict[int, Term]] = [{} for _ in self.periods]
        self.live = cache(self._live)

    def variable_fed(self, staying: Array) -> None:
        """x[r, t] is 1 if route r is fed. `staying` is a mask of the nodes that must be live throughout."""
        columns, routes = Columns(self.model, "fed", binary=True), self.routes
        self._staying = set(self.scope.block[staying & self.scope.sound].tolist())
        for t in self.periods:
            row: list[Term] = []
            for r, route in enumerate(routes.routes):
                if route.parent < 0 or (route.block in self._staying and len(routes.of_block[route.block]) == 1):
                    row.append(1)
                else:
                    row.append(self.fed[0][r] if t and route.block in self._staying else columns.new())
            self.fed.append(row)

    def constraint_fed_from_parent(self) -> None:
        """x[r, t] <= x[parent(r), t]"""
        rows = Rows(self.model, "fed_from_parent")
        for t, fed in enumerate(self.fed):
            for r, route in enumerate(self.routes.routes):
                if route.parent >= 0 and not (t and route.block in self._staying):
                    rows.add(fed[r] <= fed[route.parent])

    def constraint_one_route(self) -> None:
        """The sum of x[r, T] over a block's routes is at most 1, and is 1 if it must stay live."""
        rows = Rows(self.model, "one_route")
        for block in list(self.routes.of_block):
            live = self.live(block, self.periods[-1])
            rows.add(live == 1 if block in self._staying else live <= 1)

    def constraint_stays_fed(self) -> None:
        """x[r, t - 1] <= x[r, t]"""
        rows = Rows(self.model, "stays_fed")
        for before, after in zip(self.fed, self.fed[1:], strict=False):
            rows.add(*(old <= new for old, new in zip(before, after, strict=True) if old is not new))

    def constraint_operations(self) -> None:
        """With y[e, t] the sum of x over the routes through a switch, and X that over a block at its end:

        open now:     closings = y
        closed now:   openings >= X - y;    closings[t] >= openings[t - 1] + y[t] - 1;    neither falls
        """
        rows, columns = Rows(self.model, "operations"), Columns(self.model, "operated")
        edges, scope = self.problem.edges, self.scope
        for edge in np.flatnonzero(scope.movable | scope.rim).tolist():
            ends = [int(scope.block[end]) for end in (edges.a[edge], edges.b[edge]) if scope.sound[end]]
            passing = set(self.routes.through.get(edge, ()))
            ends = [block for block in ends if not passing.issuperset(self.routes.of_block.get(block, ()))]
            opened: Term = 0
            closed: Term = 0
            for t in self.periods:
                through = sum(self.fed[t][r] for r in self.routes.through.get(edge, ()))
                if not edges.was_closed[edge]:
                    self.closings[t][edge] = through
                    continue
                closed = _most(rows, columns, closed, 0 if is_known(opened) and not opened else opened + through - 1)
                opened = _most(rows, columns, opened, *(self.live(block, t) - through for block in ends))
                self.closings[t][edge], self.openings[t][edge] = closed, opened

    def spent_ticks(self, t: int, ticks: Array) -> Term:
        """By the end of period t's operations. `ticks` is by edge."""
        counts = (*self.closings[t].items(), *self.openings[t].items()) if t >= 0 else ()
        return sum(int(ticks[edge]) * count for edge, count in counts if ticks[edge])

    def _live(self, block: int, t: int) -> Term:
        return sum(self.fed[t][r] for r in self.routes.of_block.get(block, ()))


def _most(rows: Rows, columns: Columns, *terms: Term) -> Term:
    """A term from 0 to 1 that is at least each of these."""
    least = max([0, *filter(is_known, terms)])
    free = [term for term in terms if not is_known(term)]
    if least or not free:
        return least
    column = columns.new()
    rows.add(*(column >= term for term in free))
    return column
