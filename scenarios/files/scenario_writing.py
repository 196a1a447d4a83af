"""Writes a scenario with all its values resolved, and tells whether two are the same."""

from __future__ import annotations

import hashlib
import math
import tempfile
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from backfeed.grid.elements import Battery
from backfeed.scenarios.files.network.folders import FILES, write_network
from backfeed.scenarios.files.profile_files import write_profiles
from backfeed.scenarios.files.scenario_files import FORMAT
from backfeed.scenarios.files.settings.invest_files import invest_document
from backfeed.scenarios.files.settings.study_files import study_document
from backfeed.scenarios.files.weather.block import FILES as WEATHER_FILES
from backfeed.scenarios.files.weather.block import write_weather
from backfeed.scenarios.formats.tables import write_table
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.formats.validation import field_names
from backfeed.scenarios.model.crews import Trip
from backfeed.scenarios.model.protection import without_columns, without_protection
from backfeed.scenarios.model.scenario import Scenario

BESIDE_NETWORK = ("profiles.csv", "scenario.yaml", "travel.csv", *WEATHER_FILES)  # all that may be written
STORM_KEYS = ("standby", "clear_min", "count", "from_min", "skills", "buses")


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Write scenario.yaml with every value resolved, beside its own network and profiles."""
    write_network(scenario.network, folder / "network")
    units = *scenario.generators, *scenario.standby_sets
    document: dict[str, Any] = {
        "format": FORMAT,
        "network": "network",
        "start": f"{scenario.profiles.date_of(scenario.start_day) or ''} {format_clock(scenario.start_min)}".lstrip(),
        "horizon_min": scenario.horizon_min if math.isfinite(scenario.horizon_min) else None,
        "interval_min": scenario.interval_min,
        "locate_min": scenario.locate_min,
        "reclose_s": scenario.reclose_s,
        "operators": scenario.operators,
        "cold_load": scenario.cold_load and asdict(scenario.cold_load),
        "limits": asdict(scenario.limits),
        "operate_min": asdict(scenario.operate_min),
        "planner": _written(scenario.planner),
        "generators": [_written(g) for g in units if not isinstance(g, Battery)],
        "batteries": [_written(g) for g in units if isinstance(g, Battery)] or None,
        "mobile_generators": [_written(unit) | {"bus": None} for unit in scenario.mobile_generators] or None,
        "weather": scenario.weather and write_weather(scenario.weather, folder),
        "faults": [_written(fault) for fault in scenario.faults],
        "work": [asdict(job) for job in scenario.work] or None,
        "surprises": [asdict(surprise) for surprise in scenario.surprises] or None,
        "random_surprises": scenario.random_surprises and asdict(scenario.random_surprises),
        "drill": scenario.drill and asdict(scenario.drill),
        "study": scenario.study and study_document(scenario.study),
        "invest": scenario.study and scenario.invest and invest_document(scenario.invest),
    }
    if scenario.profiles.names:
        write_profiles(scenario.profiles, folder / "profiles.csv")
        document["profiles"] = "profiles.csv"
    if scenario.crews or scenario.study:  # a variant may bring the crews
        document |= {"crews": [_written(crew) for crew in scenario.crews], "crew_work": asdict(scenario.crew_work)}
    if scenario.trips:
        write_table(folder / "travel.csv", field_names(Trip), map(astuple, scenario.trips))
        document["travel"] = "travel.csv"
    writer = YAML(pure=True)
    writer.default_flow_style = None
    writer.width = 4096
    writer.dump(_for_yaml(document), folder / "scenario.yaml")


def inputs_digest(scenario: Scenario) -> str:
    """Of the inputs as resolved, so that comments and layout do not count."""
    with tempfile.TemporaryDirectory() as scratch:
        write_scenario(scenario, Path(scratch))
        return files_digest(Path(scratch))


def continues(stored: Scenario, given: Scenario, folder: Path) -> bool:
    """Whether a drill or a study that was stored in this folder is one of the given scenario.

    One from an earlier release may lack data that the same example or import has now.
    """
    idle = ["name", "feeder", "from_switch", "to_switch", *["construction"] * (not stored.weather)]
    idle += ["emergency_a"] * (stored.limits.emergency_min is None)
    elements = (*stored.network.buses, *stored.network.lines)
    given = without_columns(given, [name for name in idle if not any(getattr(own, name, None) for own in elements)])
    if "reach_factor" not in (folder / "scenario.yaml").read_text("utf-8"):
        stored, given = without_protection(stored), without_protection(given)
    return inputs_digest(stored) == inputs_digest(given)


def files_digest(folder: Path) -> str:
    """Of what `write_scenario` wrote there."""
    names = (*(f"network/{name}" for name in FILES), *BESIDE_NETWORK)
    contents = ((folder / name).read_bytes().replace(b"\r\n", b"\n") for name in names if (folder / name).is_file())
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


def _written(record: Any) -> dict[str, Any]:
    """The keys that only storms need are left out where they say nothing."""
    unsaid = (own.name for own in fields(record) if own.name in STORM_KEYS and getattr(record, own.name) == own.default)
    return asdict(record) | dict.fromkeys(unsaid)


def _for_yaml(value: Any) -> Any:
    """Drop what is unset, and quote text so that YAML 1.1 readers take it as text too."""
    if isinstance(value, dict):
        return {key: _for_yaml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_for_yaml(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(value)
    return DoubleQuotedScalarString(value) if isinstance(value, str) else value
