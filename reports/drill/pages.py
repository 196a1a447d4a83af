"""A drill's pages: the console, the debrief, and for a class the door and the instructor's page."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.feeders import Feeders
from backfeed.reports.diagram.data import bus_colours, network_data, opened_codes
from backfeed.reports.diagram.layout import feeder_colours, lay_out
from backfeed.reports.pages import inline, render
from backfeed.reports.palette import FEEDER_COLOURS
from backfeed.reports.run import figures, wording
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.drill import DrillSettings
from backfeed.simulator.drill.debrief import marking
from backfeed.simulator.record.record import Record
from backfeed.simulator.world.ledger import CheckedState
from backfeed.simulator.world.world import World

IN_THE_DEBRIEF = frozenset(("fault", "located", "repair", "violation", "stuck", "remote_lost")) | {
    "patrol",
    "work",
    "starting",
    "ready",
    "failed_start",
    "set_point",
}


class Console:
    """The page holds the network and the briefing, and nothing of what is to happen."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.feeders = scenario, Feeders(scenario.network)
        self.palette = feeder_colours(self.feeders, len(FEEDER_COLOURS))

    def page(self) -> str:
        scenario, network, settings = self.scenario, self.scenario.network, self.scenario.drill or DrillSettings()
        layout = lay_out(network, np.ones(len(network.buses), dtype=bool))
        data = {
            "network": network_data(network, layout, scenario.generators),
            "customers": network.arrays.customers.tolist(),
            "priority": network.arrays.priority.tolist(),
            "loadBreaker": [bus.load_breaker for bus in network.buses],
            "operateMin": {"remote": scenario.operate_min.remote, "manual": scenario.operate_min.manual},
            "lineMin": [scenario.operation_min("line", line.id) for line in network.lines],
            "units": [
                {"maxKw": g.p_max_kw, "startUpMin": g.start_up_min, "canForm": g.grid_forming}
                for g in scenario.generators
            ],
            "startMin": scenario.start_min,
        }
        return render(
            "drill/console.html",
            scenario=scenario,
            settings=settings,
            data=data,
            rules=marking,
            subjects=_subjects(scenario),
        )

    def picture(self, world: World, state: CheckedState) -> dict[str, Any]:
        """A state as the diagram takes it, with only the faults that have been located."""
        network, topology, faults = world.network, state.topology, [fault.site for fault in world.located_faults]
        known = world.outlook.conditions.scenario.network.lines
        flow, faulted = state.flow, faulted_blocks(network, topology.switching, faults)
        return {
            "colour": bus_colours(topology, faulted, self.feeders, self.palette).tolist(),
            "voltage": np.nan_to_num(flow.v_pu).round(4).tolist(),
            "opened": opened_codes(topology).tolist(),
            "isOpen": (~topology.closed).astype(int).tolist(),
            "amps": np.nan_to_num(flow.current_a).round(1).tolist(),
            "positions": list(flow.positions) or network.arrays.controls["first"].tolist(),
            "switches": {k: own.switch for k, own in enumerate(known) if own.switch != network.lines[k].switch},
            "held": sorted(topology.switching.held),
            "phaseVoltage": np.nan_to_num(flow.phase_v_pu).round(4).ravel().tolist() if flow.phases else [],
            "phaseAmps": np.nan_to_num(flow.phase_a).round(1).ravel().tolist() if flow.phases else [],
            "faultedLines": [network.line_index[fault.id] for fault in faults if fault.element == "line"],
            "faultedBuses": [network.bus_index[fault.id] for fault in faults if fault.element != "line"],
        }


def join_page(scenario: Scenario) -> str:
    return render("class/join.html", scenario=scenario)


def missing_page(reason: str, home: str) -> str:
    return render("class/missing.html", reason=reason, home=home)


def class_page(scenario: Scenario) -> str:
    return render("class/class.html", scenario=scenario, subjects=_subjects(scenario))


def _subjects(scenario: Scenario) -> list[str]:
    """All that a surprise can befall."""
    return [
        *(f"line {line.id}" for line in scenario.network.lines),
        *(f"{'source' if bus.source else 'bus'} {bus.id}" for bus in scenario.network.buses),
        *(f"generator {unit.name}" for unit in scenario.generators),
        *(f"profile {name}" for name in sorted(scenario.used_profiles)),
    ]


def debrief_page(trainee: Record, planner: Record) -> str:
    with figures.styled():
        chart = inline(figures.comparison({"you": trainee, "the planner": planner}), "debrief")
    sheets = {
        title: [row for row in wording.sheet_rows(record) if row["number"] or row["event"] in IN_THE_DEBRIEF]
        for title, record in (("What you did", trainee), ("What the planner did", planner))
    }
    objectives = (trainee.scenario.drill or DrillSettings()).objectives
    return render(
        "drill/debrief.html",
        parallel_goals=[own.text for own in objectives if own.longest_parallel_min is not None],
        scenario=trainee.scenario,
        summary=trainee.summary,
        marks=trainee.summary["drill"],
        rules=marking,
        chart=chart,
        sheets=sheets,
        clock=lambda time_min: wording.clock(trainee, time_min),
    )
