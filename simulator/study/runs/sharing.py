"""What outages share. Faults with no switch or device between them trip the same, and leave the same to do."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields, replace
from functools import partial

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.optimizer.plan import Plan, Planner, Snapshot
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.study.runs.planning import plan_by_size

MOST_PLANS = 2000
KEY_FIELDS = [own.name for own in fields(Snapshot) if own.name not in ("outlook", "cold_state", "generators")]


def can_share(scenario: Scenario) -> bool:
    """Crews go to the fault itself, surprises name it, and phases tell its lines apart."""
    has_field_work = scenario.crews or scenario.mobile_generators or scenario.weather
    return not (has_field_work or scenario.surprises or scenario.random_surprises or scenario.network.phasing)


def joining_lines(network: Network) -> Array:
    """A mask of the closed lines with neither a switch nor a device."""
    has_device = np.array([network.protection_of(line) != "none" for line in network.lines], dtype=bool)
    return ~(network.arrays.normally_open | network.arrays.switchable | has_device)


class StandIns:
    """For each fault, the bus whose fault stands in for it."""

    def __init__(self, network: Network, joining: Array, changed_lines: Collection[str] = ()) -> None:
        """`changed_lines` may have gained a switch or a device that the network does not show."""
        self.network, self._changed, joining = network, changed_lines, joining.copy()
        joining[[network.line_index[line] for line in changed_lines]] = False
        cell, others = network.arrays.graph.parts(joining), np.flatnonzero(~network.arrays.is_source)[::-1]
        first = np.full(len(cell), -1)
        first[cell[others]] = others
        self._first = np.where(network.arrays.is_source, -1, first[cell]).tolist()

    def of(self, site: FaultSite) -> FaultSite:
        network, buses = self.network, (site.id,) * (site.element == "bus")
        if site.element == "line" and not site.is_transformer and site.id in network.line_index:
            line = network.line(site.id)
            if not (line.normally_open or line.id in self._changed) and network.protection_of(line) == "none":
                buses = line.attached_buses(is_open=line.is_switchable)
        first = max((self._first[network.bus_index[bus]] for bus in buses), default=-1)
        return FaultSite("bus", network.buses[first].id) if first >= 0 else site


class SharedPlans:
    """The planner is always shown the stand-in, so a plan does not depend on which outage asked first."""

    def __init__(self, scenario: Scenario) -> None:
        is_plain = can_share(scenario) and not scenario.cold_load
        self._stand_ins = StandIns(scenario.network, joining_lines(scenario.network)) if is_plain else None
        self._plans: dict[object, Plan] = {}

    def planner(self, conditions: Conditions) -> Planner:
        plan, own, stand_ins = partial(plan_by_size, conditions), conditions.scenario, self._stand_ins
        if not stand_ins or len(own.faults) > 1:
            return plan

        def shared(snapshot: Snapshot) -> Plan:
            faults = tuple(replace(fault, site=stand_ins.of(fault.site)) for fault in snapshot.faults)
            snapshot = replace(snapshot, faults=faults)
            told = (getattr(snapshot, name) for name in KEY_FIELDS)
            key = own.start_day, own.start_min, own.horizon_min, *snapshot.generators.values(), *told
            if key not in self._plans:
                if len(self._plans) >= MOST_PLANS:
                    self._plans.clear()
                self._plans[key] = plan(snapshot)
            return self._plans[key]

        return shared
