"""Branch exchange on the exact power flow, from starts that annealing provides."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import networkx as nx
import numpy as np

from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.reconfiguration.judge import Judge, Verdict
from backfeed.optimizer.reconfiguration.shuffle import Twig, Wire, shuffle

EFFORT_PER_S = 7_000_000  # a power flow counts as its buses plus a fixed part
FLOW_EFFORT, MOVE_EFFORT = 1500, 8
MOVES_PER_TIE, MOST_MOVES = 1500, 1_000_000
HOTTEST, LEAST_HEAT_SHARE = 0.6, 0.25
MOST_REMEMBERED = 2000
PATIENCE = 25  # rounds without gain, or one for each tie
CLOCK_SHARE = 0.6


def loop_sides(topology: Topology, line: int) -> tuple[list[int], list[int]]:
    """The slots on the loop that closing a line would make: up from its from end, and up from its to end."""
    arrays = topology.network.arrays
    a, b = (list(topology.slots_upstream(end[line])) for end in (arrays.from_bus, arrays.to_bus))
    while a and b and a[-1] == b[-1]:
        a.pop(), b.pop()
    return [slot for slot in a if slot >= topology.source_count], [slot for slot in b if slot >= topology.source_count]


def _is_tree_like(verdict: Verdict, tree: Verdict) -> bool:
    """With as many lines open, it has no loop if it reaches the same buses."""
    return bool((verdict.flow.topology.live == tree.flow.topology.live).all())


class Exchange:
    def __init__(self, judge: Judge, budget: Budget, seed: int) -> None:
        self.judge, self.budget, self.network = judge, budget, judge.network
        self._chance = np.random.default_rng(seed)
        self._moves = 0
        self._seen: dict[frozenset[str], tuple[float, float, float]] = {}

    def run(self, start: Verdict) -> Verdict:
        if not len(self._ties(start)):
            return start
        best, trial, idle, turn = start, start, 0, 0
        patience = max(PATIENCE, len(self._ties(start))) if self.judge.goal.per_kw else 6 * PATIENCE
        while idle < patience and not (turn and self._is_spent()):
            # Annealing knows only losses and switching, so with other aims it also takes turns with plain kicks.
            only_losses = self.judge.goal.per_kw and not best.breaches
            if turn == 0 and not only_losses:
                trial = best
            elif only_losses or turn % 8 == 1:
                trial = self._anneal(best, turn)
            else:
                trial = self._kick(trial if turn % 4 else best)
            trial = self.descend(trial) if trial.open_lines != best.open_lines or turn == 0 else best
            if only_losses:
                trial = self._crossed(*sorted((best, trial), key=lambda own: own.rank))
            best, idle = (trial, 0) if trial.rank < best.rank else (best, idle + 1)
            turn += 1
        return best

    def descend(self, verdict: Verdict) -> Verdict:
        """Move one open point at a time for as long as that gains."""
        while True:
            before = verdict
            for line in self._ties(verdict).tolist():
                if self.budget.is_spent(CLOCK_SHARE):
                    return verdict
                rest = verdict.open_lines - {self.network.lines[line].id}
                options = [self.judge(rest | {other}, verdict.var_kva) for other in self._candidates(verdict, line)]
                if len(self._seen) < MOST_REMEMBERED:
                    self._seen |= {option.open_lines: option.rank for option in options}
                verdict = min([verdict, *options], key=lambda option: option.rank)
            verdict = self.judge.tuned(verdict)
            if verdict.open_lines == before.open_lines and not verdict.value < before.value * (1 - 1e-6):
                return verdict

    def runners_up(self, count: int) -> list[frozenset[str]]:
        return sorted(self._seen, key=self._seen.__getitem__)[1 : count + 1]

    def _crossed(self, better: Verdict, worse: Verdict) -> Verdict:
        """Where the two differ in several separate places, the worse may still be the better in some of them."""
        network, exchanges, best = self.network, nx.Graph(), better
        topology, openings = better.flow.topology, worse.open_lines - better.open_lines
        for closing in sorted(better.open_lines - worse.open_lines):
            slots = itertools.chain(*loop_sides(topology, network.line_index[closing]))
            loop = (network.lines[topology.slot_line[slot]].id for slot in slots)
            exchanges.add_edges_from((closing, line) for line in loop if line in openings)
        for lines in nx.connected_components(exchanges):
            trial = self.judge(best.open_lines ^ lines, best.var_kva)
            if _is_tree_like(trial, better) and trial.rank < best.rank:
                best = trial
        return best if best is better else self.descend(best)

    def _is_spent(self) -> bool:
        effort = self.judge.count * (FLOW_EFFORT + len(self.network.buses)) + self._moves * MOVE_EFFORT
        return effort > EFFORT_PER_S * self.budget.limit_s or self.budget.is_spent(CLOCK_SHARE)

    def _ties(self, verdict: Verdict) -> Array:
        return np.flatnonzero(~verdict.flow.topology.closed & self.network.arrays.switchable)

    def _currents(self, verdict: Verdict) -> Array:
        """By slot. Where there is no solution, those of lossless flows at 1 pu."""
        flow, topology, arrays = verdict.flow, verdict.flow.topology, self.network.arrays
        if flow.converged:
            return (flow.slot_sent_pu / flow.slot_v_pu[topology.slot_parent]).conj()
        currents = ((arrays.load_kva - arrays.fixed_kva)[topology.slot_bus] / BASE_KVA).conj().tolist()
        for slot, parent in reversed(list(enumerate(topology.slot_parent.tolist()))):
            if parent >= 0:
                currents[parent] += currents[slot]
        return np.array(currents)

    def _candidates(self, verdict: Verdict, line: int) -> Iterator[str]:
        topology, arrays, goal = verdict.flow.topology, self.network.arrays, self.judge.goal
        sides = loop_sides(topology, line)
        slots, signs = np.array(sides[0] + sides[1], dtype=int), np.repeat([1, -1], [len(side) for side in sides])
        lines = topology.slot_line[slots]
        order = np.arange(len(lines))
        if goal.per_kw and not verdict.breaches:  # only the few that the constant-current estimate favours
            flow, r = verdict.flow, arrays.z_pu.real
            current = (flow.slot_sent_pu[slots] / flow.slot_v_pu[topology.slot_parent[slots]]).conj()
            change = (r[lines].sum() + r[line]) * np.abs(current) ** 2
            change -= 2 * signs * (current * (signs * r[lines] * current).sum().conj()).real
            change = change * BASE_KVA * goal.per_kw + self._opening_cost()[lines] - self._opening_cost()[line]
            change[~arrays.switchable[lines]] = math.inf
            margin = 0.03 * verdict.value / len(verdict.open_lines)
            order = np.array([k for k in np.argsort(change)[:3] if change[k] < margin], dtype=int)
        return (self.network.lines[k].id for k in lines[order].tolist() if arrays.switchable[k])

    def _opening_cost(self) -> Array:
        return self.judge.goal.per_operation * np.where(self.network.arrays.normally_open, -1.0, 1.0)

    def _kick(self, verdict: Verdict) -> Verdict:
        """A few random exchanges, and each compensator at one end of its range."""
        ends = {unit.name: 1j * float(self._chance.choice(unit.q_range_kvar)) for unit in self.judge.case.compensators}
        verdict = self.judge(verdict.open_lines, ends)
        for _ in range(self._chance.integers(2, 6)):
            line, topology = self._chance.choice(self._ties(verdict)), verdict.flow.topology
            loop = [
                k
                for side in loop_sides(topology, line)
                for k in topology.slot_line[side]
                if self.network.arrays.switchable[k]
            ]
            if loop:
                swap = {self.network.lines[k].id for k in (line, self._chance.choice(loop))}
                verdict = self.judge(verdict.open_lines ^ swap, verdict.var_kva)
        return verdict

    def _anneal(self, verdict: Verdict, turn: int) -> Verdict:
        topology, arrays, goal = verdict.flow.topology, self.network.arrays, self.judge.goal
        twigs, wires = Twig.table(1 + len(topology.slot_bus)), Wire.table(len(arrays.z_pu))
        twigs["parent"], twigs["line"] = [-1, *(topology.slot_parent + 1)], [-1, *topology.slot_line]
        twigs["current"][1:] = self._currents(verdict)
        wires["r"], wires["switchable"] = arrays.z_pu.real * BASE_KVA, arrays.switchable
        wires["a"], wires["b"] = topology.slot_of[arrays.from_bus] + 1, topology.slot_of[arrays.to_bus] + 1
        wires["change"] = self._opening_cost() / goal.per_kw if goal.per_kw else 0
        ties = self._ties(verdict)
        fixed_open = verdict.open_lines - {self.network.lines[k].id for k in ties.tolist()}
        fed = twigs[twigs["line"] >= 0]
        scale = 1e-9 + float(wires["r"][fed["line"]] @ np.abs(fed["current"]) ** 2) / len(ties)
        moves = min(MOVES_PER_TIE * len(ties), MOST_MOVES)
        self._moves += moves
        hottest = HOTTEST if turn == 0 else HOTTEST * LEAST_HEAT_SHARE ** self._chance.random()
        shuffle(twigs, wires, ties, self._chance.random((moves, 2)), hottest * scale, 5e-4 * scale)
        return self.judge(fixed_open | {self.network.lines[k].id for k in ties.tolist()}, verdict.var_kva)
