"""The workbench's forms, made from the input models, so that a new key needs no second description."""

from __future__ import annotations

import dataclasses
import types
import typing
from collections.abc import Iterator
from typing import Any

from backfeed.grid.elements import Battery, Bus, Generator, Line
from backfeed.scenarios.files.scenario_files import Document
from backfeed.scenarios.formats.validation import hints
from backfeed.scenarios.keys import label_of
from backfeed.scenarios.model.crews import Crew, CrewWork
from backfeed.scenarios.model.scenario import Fault, Limits, OperateTimes, PlannerSettings
from backfeed.scenarios.model.settings.invest import InvestSettings
from backfeed.scenarios.model.settings.study import Contingency, Reliability, Storm
from backfeed.scenarios.model.settings.work import Work
from backfeed.scenarios.model.storms.weather import Weather

PLACE = "line transformer bus source"
# By form: its model, the keys that come first, and those that are not typed. Every other key is under "More".
FORMS: dict[str, tuple[Any, str, str]] = {
    "bus": (Bus, "name p_kw q_kvar customers priority load_breaker", "id part_of"),
    "line": (Line, "name switch normally_open max_a construction length_km protection", "id part_of"),
    "generators": (Generator, "name p_max_kw start_up_min grid_forming energy_kwh", ""),
    "batteries": (Battery, "name p_max_kw energy_kwh soc grid_forming", ""),
    "crews": (Crew, "name count depot", ""),
    "faults": (Fault, "at_min repair_min", f"{PLACE} damage"),
    "work": (Work, "name at_min duration_min", PLACE),
    "timing": (Document, "start horizon_min locate_min", "format network"),
    "limits": (Limits, "v_min_pu v_max_pu emergency_pct emergency_min", ""),
    "operate_min": (OperateTimes, "remote manual", ""),
    "planner": (PlannerSettings, "time_limit_s transfer", ""),
    "crew_work": (CrewWork, "speed_kmh patrol_kmh", ""),
    "weather": (Weather, "wind_factor seed", "wind flood draws_faults"),
    "line_defaults": (Line, "failures_per_year failures_per_km_year repair_min", "*"),
    "contingency": (Contingency, "repair_min pairs", "kind"),
    "reliability": (Reliability, "method years", "kind"),
    "storm": (Storm, "storms wind_spread", "kind"),
    "invest": (
        InvestSettings,
        "budget unit_costs.automate unit_costs.uprate_per_km unit_costs.tie_per_km time_limit_s",
        "",
    ),
}


def forms() -> dict[str, list[dict[str, Any]]]:
    found = {}
    for name, (model, first, hidden) in FORMS.items():
        order, fields = first.split(), [own for own in _fields(model) if own["key"] not in hidden.split()]
        fields = [own | {"is_main": own["key"] in order} for own in fields if hidden != "*" or own["key"] in order]
        found[name] = sorted(fields, key=lambda own: order.index(own["key"]) if own["is_main"] else len(order))
    return found


def _fields(model: Any, prefix: str = "") -> Iterator[dict[str, Any]]:
    """Those that hold one value, or a list of names. The keys of a model within it are joined on with a dot."""
    for field in dataclasses.fields(model):
        hint, key = hints(model)[field.name], prefix + field.name
        if typing.get_origin(hint) in (typing.Union, types.UnionType):
            hint = typing.get_args(hint)[0]
        origin, parts = typing.get_origin(hint), typing.get_args(hint)
        if dataclasses.is_dataclass(hint) and model is not Weather:
            yield from _fields(hint, f"{key}.")
        elif kind := _kind_of(hint, origin, parts):
            label, unit = label_of(key if model is not OperateTimes else f"{key}_switch_min")
            default = None if field.default is dataclasses.MISSING else field.default
            choices = {"choices": parts} if kind == "choice" else {}
            yield {"key": key, "label": label, "unit": unit, "kind": kind, "default": default, **choices}


def _kind_of(hint: Any, origin: Any, parts: tuple[Any, ...]) -> str | None:
    if origin is typing.Literal:
        return "choice"
    if origin is tuple:
        return "names" if parts[0] is str or typing.get_origin(parts[0]) is typing.Literal else None
    return {bool: "flag", int: "number", float: "number", str: "text"}.get(hint)
