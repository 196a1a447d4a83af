"""Backfeed: an event-driven restoration simulator for power distribution networks.

The names below are the public interface. Everything in the subpackages may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backfeed.analysis import PickUp, PowerFlow, Reconfiguration, flow, pickup, reconfigure
    from backfeed.drills import Drill
    from backfeed.grid.network import Network
    from backfeed.runs import Result, compare, load_result, simulate
    from backfeed.scenarios.examples import copy_example, list_examples
    from backfeed.scenarios.networks import check, convert, load_network
    from backfeed.scenarios.pandapower_export import to_pandapower
    from backfeed.scenarios.problems import InputError
    from backfeed.scenarios.scenario import Scenario
    from backfeed.scenarios.scenario_files import load_scenario
    from backfeed.studies import Study, load_study, study

__all__ = [
    "Drill",
    "InputError",
    "Network",
    "PickUp",
    "PowerFlow",
    "Reconfiguration",
    "Result",
    "Scenario",
    "Study",
    "check",
    "compare",
    "convert",
    "copy_example",
    "flow",
    "list_examples",
    "load_network",
    "load_result",
    "load_scenario",
    "load_study",
    "pickup",
    "reconfigure",
    "simulate",
    "study",
    "to_pandapower",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "analysis": ["PickUp", "PowerFlow", "Reconfiguration", "flow", "pickup", "reconfigure"],
    "drills": ["Drill"],
    "grid.network": ["Network"],
    "runs": ["Result", "compare", "load_result", "simulate"],
    "studies": ["Study", "load_study", "study"],
    "scenarios.examples": ["copy_example", "list_examples"],
    "scenarios.problems": ["InputError"],
    "scenarios.scenario": ["Scenario"],
    "scenarios.scenario_files": ["load_scenario"],
    "scenarios.networks": ["check", "convert", "load_network"],
    "scenarios.pandapower_export": ["to_pandapower"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"backfeed.{module}"), name)
    raise AttributeError(f"module 'backfeed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
