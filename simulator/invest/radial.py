"""The case that has an exact answer: protective devices on a radial network in which nothing can be fed another way."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from backfeed.grid.elements import Line
from backfeed.grid.loads import consumption_kw
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.investment.devices import Device, Placement, Tree
from backfeed.optimizer.investment.options import Choice
from backfeed.scenarios.files.settings.works import rivals_of
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.settings.study import Contingency, Damage, Reliability
from backfeed.simulator.invest.reach import Reach
from backfeed.simulator.study.runs.costs import MOMENTARY_PRICED_MIN, Costs, cost_per_kw
from backfeed.simulator.study.runs.draws import draws_of
from backfeed.simulator.study.runs.situations import Situation
from backfeed.simulator.world.ledger import MOMENTARY_MIN

DEVICE_KEYS = ("switch", "switch_at", "operate_min", "protection")
MOST_UNITS = 2000  # of the budget, in the greatest sum that divides every cost
Stake = tuple[Array, Callable[[Array], Array]]  # by bus what is at stake, and the loss of each unit by minutes dark


class Radial:
    """Its model only chooses. The figures still come from simulation, which has to agree with it."""

    def __init__(
        self, reach: Reach, stakes: list[Stake], penalties: Sequence[float], unit: Fraction, budget: float
    ) -> None:
        scenario, network, normal = reach.scenario, reach.network, Topology.normal(reach.network)
        self.reach, self.unit, self._parent = reach, unit, normal.slot_parent.tolist()
        self._node_of_bus = {network.buses[bus].id: node for node, bus in enumerate(normal.slot_bus.tolist())}
        guards: list[tuple[Line | None, int, int | None]] = [
            (None, node, None) for node, up in enumerate(self._parent) if up < 0
        ]
        guards += [(line, self._node_below(line), None) for line in network.lines if _is_device(line, scenario)]
        guards += [
            (line, self._node_below(line), k) for k in range(len(reach.works)) for line in reach.changed_lines(k)
        ]
        closing_min = [_closing_min(line, scenario) for line, _, _ in guards]
        speeds = sorted(set(closing_min))
        devices = [
            Device(node, 0, None, 0.0, speeds.index(own_min))
            if work is None
            else Device(
                node, int(_exactly(reach.works[work].cost) / unit), work, penalties[work], speeds.index(own_min)
            )
            for (_, node, work), own_min in zip(guards, closing_min, strict=True)
        ]
        self._work_nodes = {own.work: own.node for own in devices if own.work is not None}
        self._guarded = {own.node for own in devices if own.work is None}
        at_stake = np.column_stack([stake[normal.slot_bus] for stake, _ in stakes])
        self.units = min(int(_exactly(budget) / unit), sum(own.price for own in devices))
        self.placement = Placement(Tree(self._parent, at_stake, self._harms(speeds, stakes), devices), self.units)

    def in_play(self, situation: Situation, choice: Choice) -> Choice:
        """Only the device that trips matters."""
        by_node, node = {self._work_nodes[work]: work for work in choice}, self._node_of(situation.faults[0])
        while node not in by_node and node not in self._guarded:
            node = self._parent[node]
        return frozenset([by_node[node]] if node in by_node else [])

    def _node_below(self, line: Line) -> int:
        return max(self._node_of_bus[line.from_bus], self._node_of_bus[line.to_bus])

    def _node_of(self, fault: Fault) -> int:
        is_line = fault.element == "line"
        return self._node_below(self.reach.network.line(fault.id)) if is_line else self._node_of_bus[fault.id]

    def _harms(self, speeds: Sequence[float], stakes: list[Stake]) -> Array:
        """All below a device is dark until the repair, and then while the device is closed."""
        scenario = self.reach.scenario
        draws = draws_of(scenario, scenario)
        drawn = [draws.draw(number) for number in range(len(draws))]
        weights = np.array([own.per_year for own in drawn]) / (
            len(drawn) if isinstance(scenario.study, Contingency) else 1
        )
        dark_min = np.add.outer([own.faults[0].repair_min or 0 for own in drawn], speeds)
        harms = np.zeros((len(self._parent), len(speeds), len(stakes)))
        by_fault = np.stack([weights[:, None] * harm(dark_min) for _, harm in stakes], axis=2)
        np.add.at(harms, [self._node_of(own.faults[0]) for own in drawn], by_fault)
        return harms


def radial_case(reach: Reach, figure: str, penalties: Sequence[float], budget: float) -> Radial | None:
    """None unless the exact method applies."""
    if not reach.works or any(_complications(reach)) or not (stakes := _stakes(reach.scenario, figure)):
        return None
    costs = [_exactly(work.cost) for work in reach.works]
    common = math.lcm(*(cost.denominator for cost in costs))
    unit = Fraction(math.gcd(*(int(cost * common) for cost in costs)) or common, common)
    if min(_exactly(budget), sum(costs)) / unit > MOST_UNITS:
        return None
    radial = Radial(reach, stakes, penalties, unit, budget)
    return None if radial.placement.is_too_large else radial


def _exactly(money: float) -> Fraction:
    return Fraction(repr(money))


def _complications(reach: Reach) -> Iterator[object]:
    """Anything true here gives the control room something to decide, or the outages more to differ in."""
    scenario, network, study = reach.scenario, reach.network, reach.scenario.study
    yield from (
        scenario.all_units,
        scenario.weather,
        scenario.crews,
        scenario.cold_load,
        scenario.surprises,
        scenario.random_surprises,
    )
    yield from (scenario.used_profiles, network.phasing, network.ties, network.arrays.is_meshed.any())
    is_single = isinstance(study, Contingency) and not study.pairs and math.isinf(scenario.horizon_min)
    yield not (is_single or (isinstance(study, Reliability) and not study.is_sampled))
    yield any(own.temporary_per_year for own in network.elements)
    yield any(block != "lines" or key not in DEVICE_KEYS for work in reach.works for block, _, key in work.changes)
    yield any(len(work.variant.lines) != 1 for work in reach.works)
    normal = Topology.normal(network)
    yield not normal.live.all()
    depth = np.argsort(normal.slot_bus)
    built = [line for work in range(len(reach.works)) for line in reach.changed_lines(work)]
    yield not all(_is_device(line, scenario) for line in built)
    for line in (*network.lines, *built):
        lower = "to" if depth[network.bus_index[line.to_bus]] > depth[network.bus_index[line.from_bus]] else "from"
        if _is_device(line, scenario):  # it must see its line's faults, and be closed again like any switch
            yield (
                line.switch_at == lower or line.protection == "recloser" or not (line.is_switchable and line.load_break)
            )
        else:
            yield line.switch != "none"
    on_line = Counter(
        line.id for line in built
    )  # works on one line must exclude each other, as the model takes them to
    yield any(len(rivals) != on_line[line.id] - 1 for line, rivals in zip(built, rivals_of(reach.works), strict=True))


def _is_device(line: Line, scenario: Scenario) -> bool:
    return scenario.network.protection_of(line) != "none"


def _closing_min(line: Line | None, scenario: Scenario) -> float:
    """With no line, of a source's incomer."""
    if line is None:
        return scenario.operate_min.remote
    return getattr(scenario.operate_min, line.switch) if line.operate_min is None else line.operate_min


def _stakes(scenario: Scenario, figure: str) -> list[Stake]:
    arrays, costs = scenario.network.arrays, Costs(scenario)
    load_kw, share = consumption_kw(arrays.load_kva), arrays.customers / (arrays.customers.sum() or 1)

    def hours(dark_min: Array) -> Array:
        return dark_min / 60

    def lasting_hours(dark_min: Array) -> Array:
        return hours(dark_min) * (dark_min > MOMENTARY_MIN)

    by_class: list[Stake] = [(kw, partial(_class_cost, curve)) for curve, kw in costs.class_kw.items()]
    by_figure: dict[str, list[Stake]] = {
        "ens_kwh": [(load_kw, hours)],
        "weighted_ens_kwh": [(load_kw * arrays.priority, hours)],
        "cost": [(load_kw * costs.per_kwh, hours), *by_class],
        "customer_hours": [(arrays.customers, lasting_hours)],
        "saidi_h": [(share, lasting_hours)],
        "saifi": [(share, lambda dark_min: 1.0 * (dark_min > MOMENTARY_MIN))],
    }
    return by_figure.get(figure.removeprefix("mean_").replace("eens", "ens"), [])


def _class_cost(curve: Damage, dark_min: Array) -> Array:
    return cost_per_kw(curve, np.where(dark_min > MOMENTARY_MIN, dark_min, MOMENTARY_PRICED_MIN))
