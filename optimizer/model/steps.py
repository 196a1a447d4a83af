"""The switching side of the multi-step model: a topology for each step, and the step in force in each period.

Equation numbers are those of Sekhavatmanesh and Cherkaoui; docs/internals/model.md says where we depart.
"""

from __future__ import annotations

import pyomo.environ as pyo

from backfeed.grid.clock import minutes
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.radiality import add_radiality
from backfeed.optimizer.model.scope import Scope

Terms = dict[int, Term]


class Steps:
    """Lists by step start with step 0, the present state. Lists by period follow `scope.periods`."""

    def __init__(self, model: pyo.ConcreteModel, scope: Scope) -> None:
        self.model, self.scope, self.problem = model, scope, scope.problem
        was_live, edges = self.problem.start.live, self.problem.edges
        self.closed: list[Terms] = [{edge: int(edges.was_closed[edge]) for edge in scope.ends}]
        self.step_live: list[Terms] = [{node: int(was_live[node]) for node in scope.buses}]
        self.step_energised: list[Terms] = [
            {edge: self.closed[0][edge] * self.step_live[0][a] for edge, (a, _) in scope.ends.items()}
        ]
        self.step_min: list[Term] = [0]
        for _ in range(scope.steps):
            self._add_topology()
        self.begun = self._add_step_order()
        self.live = self._in_force(self.step_live)
        self.energised = self._in_force(self.step_energised)
        self.served, reclosing_min = self._add_load_breakers()
        self._add_step_times()
        self.switching_min = sum(self.step_min) + reclosing_min

    def _add_topology(self) -> None:
        """A closed switch with a live end is energised (14), and each change of position takes its time (3).

        Y <= c;    Y <= X_a, X_b;    Y >= c + X_a - 1, c + X_b - 1;    time = sum lambda |c - c_before|
        """
        model, scope, switches = self.model, self.scope, self.problem.switches
        rows, changes = Rows(model, "switch_state"), Columns(model, "changed")
        positions, energies = Columns(model, "closed", binary=True), Columns(model, "energised")
        live, closed, energised, time_min = self._add_live_blocks(), {}, {}, 0
        for node, before in self.step_live[-1].items():
            rows.add(live[node] >= before)
        for edge, (a, b) in scope.ends.items():
            c = closed[edge] = positions.new() if scope.movable[edge] else self.closed[0][edge]
            if switches.is_faulted[edge] or (is_known(c) and not c):
                y = 0
            else:
                y = c * live[a] * live[b] if is_known(live[a]) and is_known(live[b]) else energies.new()
            energised[edge] = y
            rows.add(y <= c, y <= live[a], y <= live[b], y >= c + live[a] - 1, y >= c + live[b] - 1)
            if scope.movable[edge]:
                changed = changes.new()
                rows.add(changed >= c - self.closed[-1][edge], changed >= self.closed[-1][edge] - c)
                time_min += minutes(switches.ticks[edge]) * changed
        add_radiality(model, scope.ends, range(self.problem.layout.root_count), live, energised)
        self.closed.append(closed)
        self.step_live.append(live)
        self.step_energised.append(energised)
        self.step_min.append(time_min)

    def _add_live_blocks(self) -> Terms:
        """By bus: X, which is one binary for each dark load block that may be fed."""
        problem, columns = self.problem, Columns(self.model, "live", binary=True)
        by_block: Terms = {}
        for node in self.scope.buses:
            if (block := problem.nodes.block[node]) not in by_block:
                by_block[block] = 1 if problem.start.live[node] else 0 if problem.is_forbidden[node] else columns.new()
        return {node: by_block[problem.nodes.block[node]] for node in self.scope.buses}

    def _add_step_order(self) -> list[list[Term]]:
        """begun[t][s]: step s has taken effect by period t. The paper's K is begun[t][s] - begun[t][s + 1] (15)."""
        rows, columns = Rows(self.model, "step_order"), Columns(self.model, "begun", binary=True)
        begun = [[1, *(columns.new() for _ in range(self.scope.steps)), 0] for _ in self.scope.periods]
        for t, flags in enumerate(begun):
            for s in range(1, self.scope.steps + 1):
                rows.add(flags[s] <= flags[s - 1], flags[s] >= (begun[t - 1][s] if t else 0))
        return begun

    def _in_force(self, by_step: list[Terms]) -> list[Terms]:
        """In each period, the value of the step in force:  |e_t - X_s| <= 1 - K_ts."""
        rows, columns = Rows(self.model, "in_force"), Columns(self.model, "in_force_value")
        by_period: list[Terms] = [{} for _ in self.begun]
        for key, first in by_step[0].items():
            is_constant = all(is_known(step[key]) and step[key] == first for step in by_step)
            for terms, begun in zip(by_period, self.begun, strict=True):
                terms[key] = first if is_constant else columns.new()
                for s, step in enumerate(() if is_constant else by_step):
                    elsewhere = 1 - begun[s] + begun[s + 1]
                    rows.add(terms[key] - step[key] <= elsewhere, step[key] - terms[key] <= elsewhere)
        return by_period

    def _add_load_breakers(self) -> tuple[list[Terms], Term]:
        """A load is served only on a live bus, and then for good (17, 18). Holding it back costs operations."""
        model, edges, switches = self.model, self.problem.edges, self.problem.switches
        rows, columns = Rows(model, "load_breakers"), Columns(model, "served", binary=True)
        operations = Columns(model, "breaker_operated")
        served: list[Terms] = [{} for _ in self.live]
        closing_min = 0
        for edge in self.scope.breakers:
            bus, load, time_min = int(edges.a[edge]), int(edges.b[edge]), minutes(switches.ticks[edge])
            was_served = self.problem.start.live[load]
            opened = operations.new() if edges.was_closed[edge] else 1
            if not self.scope.movable[edge]:
                for terms, live in zip(served, self.live, strict=True):
                    terms[load] = live[bus] if edges.was_closed[edge] else 0
                continue
            for t, live in enumerate(self.live):
                now = served[t][load] = 1 if was_served else columns.new()
                rows.add(now <= live[bus], now >= (served[t - 1][load] if t else 0), opened >= live[bus] - now)
            for s in range(1, self.scope.steps + 1) if edges.was_closed[edge] else ():
                opened_now = operations.new()
                rows.add(opened_now >= opened + self.step_live[s][bus] - self.step_live[s - 1][bus] - 1)
                self.step_min[s] += time_min * opened_now
            closed_again = operations.new()
            rows.add(closed_again >= opened + served[-1][load] - 1)
            closing_min += time_min * closed_again
        return served, closing_min

    def _add_step_times(self) -> None:
        """A step takes effect once its operations are done (16):  T_s >= T_s-1 + time_s,  T_s <= start of t."""
        rows, columns = Rows(self.model, "step_times"), Columns(self.model, "step_time")
        window, switches = self.problem.window, self.problem.switches
        first_tick = max(window.now_tick, int(switches.locked_until_tick[self.scope.inside].max(initial=0)))
        latest_min = minutes(window.repaired_tick - window.now_tick) + minutes(first_tick - window.now_tick)
        before = minutes(first_tick - window.now_tick)
        for s in range(1, self.scope.steps + 1):
            done = columns.new(0, latest_min)
            rows.add(done >= before + self.step_min[s])
            for period, begun in zip(self.scope.periods, self.begun, strict=True):
                start_min = minutes(period.start_tick - window.now_tick)
                rows.add(done <= start_min + (latest_min - start_min) * (1 - begun[s]))
            before = done
