"""Pick-up on the network's present tree: the knapsack, and the exact check of what it chooses."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.limits import over_cap
from backfeed.grid.checks.safety import worst_breaches
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.flow.result import Flow
from backfeed.grid.loads import consumption_kw
from backfeed.grid.quantities import BASE_KVA, Array, NonNegative
from backfeed.grid.state import Switching
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.physics.piecewise import RENEWALS, SEGMENTS
from backfeed.optimizer.model.physics.renewal import Iteration
from backfeed.optimizer.pickup.knapsack import Tree, pack_by_rounding, pack_exactly
from backfeed.scenarios.model.case import Case

CORRECTIONS = 8
CHECKED_GAP, CHECKED_NODES = 1e-3, 2000


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    model: Literal["checked", "knapsack", "rounding", "piecewise"] = "checked"
    structure: Literal["network", "A", "B"] = "network"
    max_kw: NonNegative | None = None
    max_kvar: NonNegative | None = None
    time_limit_s: Annotated[float, Gt(0), Le(1e6)] = 15.0
    segments: Annotated[int, Ge(1), Le(2000)] = SEGMENTS
    renewals: Annotated[int, Ge(0), Le(100)] = RENEWALS

    def breaches(self, supply_kva: complex) -> list[Breach]:
        return [
            *over_cap("supply_cap", "supply", "", supply_kva.real, self.max_kw, "kW"),
            *over_cap("supply_cap", "supply", "", supply_kva.imag, self.max_kvar, "kvar"),
        ]


@dataclass(frozen=True, kw_only=True)
class Selection:
    """A state with its exact power flow, and what the model made of it."""

    flow: Flow
    supply_kva: complex
    breaches: list[Breach]
    is_feasible: bool = True  # in the model
    bound_kw: float | None = None  # weighted
    model_v_min_pu: float | None = None
    model_loss_kw: float = 0.0
    output_kva: dict[str, complex] = field(default_factory=dict)
    islands: list[str] = field(default_factory=list)  # the generators that form one
    iterations: list[Iteration] = field(default_factory=list)


class TreePickUp:
    """Nodes are the live buses in slot order, then a leaf for each load with a breaker."""

    def __init__(self, case: Case, request: Request, budget: Budget) -> None:
        self.case, self.request, self.budget = case, request, budget
        self.circuit = Circuit(case.topology())
        topology, network = self.circuit.topology, case.network
        has_breaker = {"A": True, "B": False}.get(
            request.structure, [bus.load_breaker != "none" for bus in network.buses]
        )
        self.breakers = np.flatnonzero(topology.live & has_breaker & (network.arrays.load_kva != 0))
        self.tree = self._grow()

    def solve(self) -> Selection:
        """The checked model moves each limit by the linear model's error at its last answer, until the answer holds."""
        tree, request, bound = self.tree, self.request, None
        for turn in range(CORRECTIONS):
            if request.model == "rounding":
                packing = pack_by_rounding(tree, self.budget.left_s())
            elif request.model == "knapsack":
                packing = pack_exactly(tree, self.budget.left_s())
            else:
                packing = pack_exactly(tree, self.budget.left_s() / 3, CHECKED_GAP, CHECKED_NODES)
                if packing.timed_out:
                    packing = max(packing, pack_by_rounding(tree, self.budget.left_s() / 2), key=lambda p: p.value)
                    self.budget.cut_in = True
            self.budget.cut_in |= packing.timed_out
            bound = packing.bound if turn == 0 else bound
            chosen = tree.closure(np.zeros(len(tree.parent))) if packing.chosen is None else packing.chosen
            selection = self._check(chosen, bound, packing.chosen is not None)
            if request.model != "checked" or not selection.breaches or packing.chosen is None:
                break
            self._correct(chosen, selection, 1 + 0.1 * 2**turn)
        return selection

    def _grow(self) -> Tree:
        case, topology, slots = self.case, self.circuit.topology, self.circuit.slots
        arrays, envelope, buses = case.network.arrays, case.envelope, topology.slot_bus
        sources, leaves = topology.source_count, topology.slot_of[self.breakers]
        on_bus = arrays.load_kva.copy()
        on_bus[self.breakers] = 0
        self.circuit.put_loads(on_bus, case.output_by_bus())
        v_base = np.abs(slots["v"])
        for slot in range(sources, len(slots)):
            v_base[slot] = v_base[slots["parent"][slot]] * slots["gain"][slot]
        lines = topology.slot_line[sources:]
        switches = {"A": False, "B": True}.get(self.request.structure, arrays.switchable[lines])
        worth = consumption_kw(arrays.load_kva) * np.maximum(arrays.priority, 1e-6)

        def extended(by_slot: Array, at_leaves: Array | float) -> Array:
            return np.concatenate([by_slot, np.broadcast_to(at_leaves, len(leaves))])

        return Tree(
            parent=extended(topology.slot_parent, leaves),
            z=extended(slots["z"], 0.0),
            load=extended(slots["load"] + slots["load_i"] + slots["load_z"], arrays.load_kva[self.breakers] / BASE_KVA),
            value=extended(np.where(on_bus != 0, worth, 0)[buses], worth[self.breakers]),
            optional=extended(np.concatenate([np.zeros(sources), np.broadcast_to(switches, len(lines))]), 1) > 0,
            v_base=extended(v_base, v_base[leaves]),
            v_low=extended(envelope.v_low_pu[buses], envelope.v_low_pu[self.breakers]),
            v_high=extended(envelope.v_high_pu[buses], envelope.v_high_pu[self.breakers]),
            s_max=extended(
                np.concatenate(
                    [
                        envelope.supply_kva[buses[:sources]] / BASE_KVA,
                        envelope.most_current_pu[lines] * v_base[sources:],
                    ]
                ),
                math.inf,
            ),
            p_max=math.inf if self.request.max_kw is None else self.request.max_kw / BASE_KVA,
            q_max=math.inf if self.request.max_kvar is None else self.request.max_kvar / BASE_KVA,
        )

    def _check(self, chosen: Array, bound: float | None, is_feasible: bool) -> Selection:
        case, before, tree = self.case, self.circuit.topology, self.tree
        network, count = case.network, len(before.slot_bus)
        # A branch is cut only where that sheds something.
        cut = ~chosen & chosen[tree.parent] & (tree.up(np.abs(tree.load)).real > 0)
        chosen = tree.down(cut).real < 0.5
        opened = {network.lines[k].id for k in before.slot_line[cut[:count]].tolist()}
        held = frozenset(network.buses[i].id for i in self.breakers[cut[count:]].tolist())
        switching = Switching(before.switching.open_lines | opened, held, before.switching.open_sources)
        flow = case.solver.solve(case.state(switching))
        supply_kva = complex(flow.supply_kva.sum())
        return Selection(
            flow=flow,
            supply_kva=supply_kva,
            breaches=worst_breaches(flow, case.envelope) + self.request.breaches(supply_kva),
            is_feasible=is_feasible,
            bound_kw=bound,
            model_v_min_pu=float(tree.state(chosen)[1][chosen].min()) if chosen.any() else None,
            output_kva=case.output_kva,
        )

    def _correct(self, chosen: Array, selection: Selection, factor: float) -> None:
        tree, original, topology = self.tree, self._grow(), self.circuit.topology
        flow, v = tree.state(chosen)
        if not selection.flow.converged:
            tree.v_low = np.maximum(tree.v_low, (1 + v.min()) / 2)
            return
        count, sources, buses = len(topology.slot_bus), topology.source_count, topology.slot_bus
        sag = np.nan_to_num(v[:count] - selection.flow.v_pu[buses])
        tree.v_low[:count] = original.v_low[:count] + factor * np.maximum(sag, 0)
        tree.v_high[:count] = original.v_high[:count] + factor * np.minimum(sag, 0)
        current = selection.flow.current_pu[topology.slot_line[sources:]] * tree.v_base[sources:count]
        carried = np.concatenate([np.abs(selection.flow.supply_kva[buses[:sources]]) / BASE_KVA, current])
        sides = np.abs(flow[:count]) * math.cos(0.15)  # the least that the polygon makes of it
        tree.s_max[:count] = original.s_max[:count] - factor * np.maximum(carried - sides, 0) * (
            carried > 0.9 * original.s_max[:count]
        )
        losses = selection.supply_kva / BASE_KVA - flow[tree.parent < 0].sum()
        tree.p_max = max(original.p_max - factor * max(losses.real, 0), 0)
        tree.q_max = max(original.q_max - factor * max(losses.imag, 0), 0)
