"""Backfeed: an event-driven restoration simulator for power distribution networks.

The names below are the public interface. Everything in the subpackages may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backfeed.api.analysis import PickUp, PowerFlow, Reconfiguration, flow, pickup, reconfigure
    from backfeed.api.comparing import compare
    from backfeed.api.drills import Drill, make_drill
    from backfeed.api.fault_currents import FaultCurrents, faults
    from backfeed.api.investments import Investment, invest, load_investment
    from backfeed.api.outage_logs import Records, records
    from backfeed.api.runs import Result, load_result, simulate
    from backfeed.api.studies import Study, load_study, study
    from backfeed.api.windows import Windows, windows
    from backfeed.grid.elements import Battery, Bus, Generator, Line
    from backfeed.grid.network import Network
    from backfeed.scenarios.examples import copy_example, list_examples
    from backfeed.scenarios.files.networks import check, convert, load_network
    from backfeed.scenarios.files.scenario_files import load_scenario
    from backfeed.scenarios.importers.pandapower.export import to_pandapower
    from backfeed.scenarios.model.scenario import Fault, PlannerSettings, Scenario
    from backfeed.scenarios.model.settings.work import Work
    from backfeed.scenarios.problems import InputError

__all__ = [
    "Battery",
    "Bus",
    "Drill",
    "Fault",
    "FaultCurrents",
    "Generator",
    "InputError",
    "Investment",
    "Line",
    "Network",
    "PickUp",
    "PlannerSettings",
    "PowerFlow",
    "Reconfiguration",
    "Records",
    "Result",
    "Scenario",
    "Study",
    "Windows",
    "Work",
    "check",
    "compare",
    "convert",
    "copy_example",
    "faults",
    "flow",
    "invest",
    "list_examples",
    "load_investment",
    "load_network",
    "load_result",
    "load_scenario",
    "load_study",
    "make_drill",
    "pickup",
    "reconfigure",
    "records",
    "simulate",
    "study",
    "to_pandapower",
    "windows",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "api.analysis": ["PickUp", "PowerFlow", "Reconfiguration", "flow", "pickup", "reconfigure"],
    "api.drills": ["Drill", "make_drill"],
    "api.fault_currents": ["FaultCurrents", "faults"],
    "api.investments": ["Investment", "invest", "load_investment"],
    "grid.elements": ["Battery", "Bus", "Generator", "Line"],
    "grid.network": ["Network"],
    "api.outage_logs": ["Records", "records"],
    "api.runs": ["Result", "load_result", "simulate"],
    "api.comparing": ["compare"],
    "api.studies": ["Study", "load_study", "study"],
    "api.windows": ["Windows", "windows"],
    "scenarios.model.settings.work": ["Work"],
    "scenarios.examples": ["copy_example", "list_examples"],
    "scenarios.problems": ["InputError"],
    "scenarios.model.scenario": ["Fault", "PlannerSettings", "Scenario"],
    "scenarios.files.scenario_files": ["load_scenario"],
    "scenarios.files.networks": ["check", "convert", "load_network"],
    "scenarios.importers.pandapower.export": ["to_pandapower"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"backfeed.{module}"), name)
    raise AttributeError(f"module 'backfeed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
