"""Reads and writes scenario files."""

from __future__ import annotations

import hashlib
import math
import os
import tempfile
from dataclasses import asdict, astuple, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from annotated_types import Ge, Le
from ruamel.yaml import YAML
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.loads import ColdLoad
from backfeed.grid.network import Network
from backfeed.grid.quantities import Duration, Minutes
from backfeed.scenarios import examples
from backfeed.scenarios.files.network_files import read_elements, write_network
from backfeed.scenarios.files.network_rows import PLURALS, Overrides
from backfeed.scenarios.files.profile_files import read_profiles, respelt, write_profiles
from backfeed.scenarios.files.scenario_checks import check_crews, check_scenario, check_surprises
from backfeed.scenarios.files.study_files import check_study, read_study, study_document
from backfeed.scenarios.files.trip_files import read_trips
from backfeed.scenarios.formats.tables import WORKBOOK_SUFFIXES, write_table
from backfeed.scenarios.formats.text_files import find_file
from backfeed.scenarios.formats.time_of_day import format_clock, parse_clock
from backfeed.scenarios.formats.validation import KeyPath, build, field_names
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.importers import IMPORTERS
from backfeed.scenarios.model.crews import Crew, CrewWork, Trip
from backfeed.scenarios.model.luck import draw_surprises
from backfeed.scenarios.model.scenario import (
    Compensator,
    DrillSettings,
    Fault,
    Limits,
    OperateTimes,
    PlannerSettings,
    Profiles,
    Scenario,
)
from backfeed.scenarios.model.surprises import RandomSurprises, Surprise
from backfeed.scenarios.problems import Findings, InputError, Place

FORMAT = 1
Record = TypeVar("Record")


@dataclass(frozen=True, kw_only=True)
class _Document:
    """The top level of the file. Its blocks are checked one by one afterwards."""

    format: int
    network: str
    horizon_min: Duration | None = None  # only a study may leave it out
    start: str = "00:00"
    interval_min: Duration = 15.0
    locate_min: Minutes = 0.0
    reclose_s: Annotated[float, Ge(0.001), Le(3600)] = 10.0
    profiles: str | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    operate_min: dict[str, Any] = field(default_factory=dict)
    planner: dict[str, Any] = field(default_factory=dict)
    bus_defaults: dict[str, Any] = field(default_factory=dict)
    line_defaults: dict[str, Any] = field(default_factory=dict)
    buses: dict[str, dict[str, Any]] = field(default_factory=dict)
    lines: dict[str, dict[str, Any]] = field(default_factory=dict)
    generators: list[dict[str, Any]] = field(default_factory=list)
    batteries: list[dict[str, Any]] = field(default_factory=list)
    compensators: list[dict[str, Any]] = field(default_factory=list)
    cold_load: dict[str, Any] | None = None
    crews: list[dict[str, Any]] = field(default_factory=list)
    crew_work: dict[str, Any] = field(default_factory=dict)
    travel: str | None = None
    surprises: list[dict[str, Any]] = field(default_factory=list)
    random_surprises: dict[str, Any] = field(default_factory=dict)
    faults: list[dict[str, Any]] = field(default_factory=list)
    drill: dict[str, Any] | None = None
    study: dict[str, Any] | None = None


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or a bundled example by name. Raises InputError with every problem found."""
    findings = Findings()
    file = YamlFile(_scenario_path(Path(path)), findings)
    document = _read_document(file, findings)

    def block(kind: type[Record], values: dict[str, Any], *keys: str | int) -> Record | None:
        return build(kind, values, lambda inner: file.place((*keys, *inner)), findings)

    def in_study(keys: KeyPath) -> Place:
        return file.place(("study", *keys))

    limits = block(Limits, document.limits, "limits")
    operate_min = block(OperateTimes, document.operate_min, "operate_min")
    planner = block(PlannerSettings, document.planner, "planner")
    generators = {
        ("generators", k): g for k, v in enumerate(document.generators) if (g := block(Generator, v, "generators", k))
    }
    for k, values in enumerate(document.compensators):
        if compensator := block(Compensator, values, "compensators", k):
            generators["compensators", k] = compensator.as_generator()
    generators |= {
        ("batteries", k): b for k, v in enumerate(document.batteries) if (b := block(Battery, v, "batteries", k))
    }
    faults = {k: f for k, v in enumerate(document.faults) if (f := block(Fault, v, "faults", k))}
    surprises = {k: s for k, v in enumerate(document.surprises) if (s := block(Surprise, v, "surprises", k))}
    crews = {k: c for k, v in enumerate(document.crews) if (c := block(Crew, v, "crews", k))}
    crew_work = block(CrewWork, document.crew_work, "crew_work") or CrewWork()
    chances = block(RandomSurprises, document.random_surprises, "random_surprises") or RandomSurprises()
    study = None if document.study is None else read_study(document.study, in_study, findings)
    start_min = _read_start(file, document.start, findings)
    profiles = _read_profiles(file, document.profiles, findings)
    overrides = {
        kind: Overrides(file, getattr(document, f"{kind}_defaults"), getattr(document, plural))
        for kind, plural in PLURALS.items()
    }
    buses, lines = read_elements(_network_path(file, document.network, findings), findings, overrides)
    scenario = Scenario(
        name=file.path.parent.resolve().name if file.path.stem == "scenario" else file.path.stem,
        network=Network(tuple(buses.records), tuple(lines.records)),
        horizon_min=document.horizon_min or math.inf,
        start_min=start_min,
        interval_min=document.interval_min,
        limits=limits or Limits(),
        operate_min=operate_min or OperateTimes(),
        locate_min=document.locate_min,
        cold_load=None if document.cold_load is None else block(ColdLoad, document.cold_load, "cold_load"),
        drill=None if document.drill is None else block(DrillSettings, document.drill, "drill"),
        crews=tuple(crews.values()),
        crew_work=crew_work,
        reclose_s=document.reclose_s,
        profiles=respelt(profiles or Profiles(), (item.profile for item in (*buses.records, *generators.values()))),
        generators=tuple(generators.values()),
        faults=tuple(faults.values()),
        planner=planner or PlannerSettings(),
    )
    check_scenario(scenario, file, buses, lines, generators, faults, profiles is not None, findings)
    if document.travel:
        path = find_file(file.path.parent, document.travel) or file.path.parent / document.travel
        scenario = replace(scenario, trips=read_trips(path, scenario.network, findings))
    check_crews(scenario, crews, file, buses, findings)
    check_surprises(scenario, surprises, file, lines, findings)
    findings.raise_any()
    scenario = replace(scenario, surprises=tuple(surprises.values()))
    if study:
        scenario = replace(scenario, study=study, random_surprises=chances if document.random_surprises else None)
        check_study(scenario, in_study, findings)
        findings.raise_any()
    else:
        scenario = replace(scenario, surprises=(*scenario.surprises, *draw_surprises(chances, scenario)))
    return replace(scenario, warnings=tuple(map(str, dict.fromkeys(findings.warnings))))


def _scenario_path(path: Path) -> Path:
    if path.is_file() and path.suffix.lower() in (*IMPORTERS, *WORKBOOK_SUFFIXES, ".csv"):
        raise Place(path).error(
            "this is a network, not a scenario", f"Write a scenario file with 'network: {path.name}' and its faults."
        )
    if path.is_file():
        return path
    if (path / "scenario.yaml").is_file():
        return path / "scenario.yaml"
    if bundled := examples.scenario_file(str(path)):
        return bundled
    cause = "this folder holds no scenario.yaml" if path.is_dir() else "there is no such file"
    raise Place(path).error(cause, f"Give a scenario file, or one of the examples: {', '.join(examples.names())}.")


def _read_document(file: YamlFile, findings: Findings) -> _Document:
    version = str(file.data.get("format"))
    if version.isdecimal() and version.lstrip("0") != str(FORMAT):
        mend = f"This release reads format {FORMAT}. Upgrade Backfeed if the file comes from a later one."
        raise file.place(("format",)).error(f"format {version[:20]} is not known", mend)
    failed: list[KeyPath] = []

    def locate(keys: KeyPath) -> Place:
        failed.append(keys)
        return file.place(keys)

    document = build(_Document, file.data, locate, findings)
    if file.data.get("horizon_min") is None and file.data.get("study") is None:
        findings.add(file.place(("horizon_min",)), "a value is needed", "Fill it in.")
    if document is None:
        # Go on with whatever is sound, so that the other problems show in the same reading.
        sound = {key: value for key, value in file.data.items() if key not in {keys[0] for keys in failed}}
        document = build(_Document, {"format": FORMAT, **sound}, file.place, Findings())
    if document is None:
        raise InputError(findings.problems)
    return document


def _read_start(file: YamlFile, text: str, findings: Findings) -> float:
    try:
        return parse_clock(text) % DAY_MIN
    except ValueError as error:
        findings.add(file.place(("start",)), str(error), "Write hours and minutes.")
        return 0.0


def _read_profiles(file: YamlFile, name: str | None, findings: Findings) -> Profiles | None:
    """None if the table cannot be read."""
    try:
        return (
            read_profiles(find_file(file.path.parent, name) or file.path.parent / name, findings)
            if name
            else Profiles()
        )
    except InputError as error:
        findings.problems += error.problems
        return None


def _network_path(file: YamlFile, name: str, findings: Findings) -> Path:
    if path := find_file(file.path.parent, name):
        return path
    if bundled := examples.bundled_network(name):
        return bundled
    mend = "Give a network folder or file, relative to the scenario file."
    findings.add(file.place(("network",)), f"there is no network {str(file.path.parent / name)!r}", mend)
    raise InputError(findings.problems)


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Write scenario.yaml with every value resolved, beside its own network and profiles."""
    write_network(scenario.network, folder / "network")
    document: dict[str, Any] = {
        "format": FORMAT,
        "network": "network",
        "start": format_clock(scenario.start_min),
        "horizon_min": scenario.horizon_min if math.isfinite(scenario.horizon_min) else None,
        "interval_min": scenario.interval_min,
        "locate_min": scenario.locate_min,
        "reclose_s": scenario.reclose_s,
        "cold_load": scenario.cold_load and asdict(scenario.cold_load),
        "limits": asdict(scenario.limits),
        "operate_min": asdict(scenario.operate_min),
        "planner": asdict(scenario.planner),
        "generators": [asdict(g) for g in scenario.generators if not isinstance(g, Battery)],
        "batteries": [asdict(g) for g in scenario.generators if isinstance(g, Battery)] or None,
        "faults": [asdict(fault) for fault in scenario.faults],
        "surprises": [asdict(surprise) for surprise in scenario.surprises] or None,
        "random_surprises": scenario.random_surprises and asdict(scenario.random_surprises),
        "drill": scenario.drill and asdict(scenario.drill),
        "study": scenario.study and study_document(scenario.study),
    }
    if scenario.profiles.names:
        write_profiles(scenario.profiles, folder / "profiles.csv")
        document["profiles"] = "profiles.csv"
    if scenario.crews or scenario.study:  # a variant may bring the crews
        document |= {"crews": [asdict(crew) for crew in scenario.crews], "crew_work": asdict(scenario.crew_work)}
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


def files_digest(folder: Path) -> str:
    """Of what `write_scenario` wrote there."""
    names = (
        "network/buses.csv",
        "network/lines.csv",
        "network/network.yaml",
        "profiles.csv",
        "scenario.yaml",
        "travel.csv",
    )
    contents = ((folder / name).read_bytes().replace(b"\r\n", b"\n") for name in names if (folder / name).is_file())
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


def _for_yaml(value: Any) -> Any:
    """Drop what is unset, and quote text so that YAML 1.1 readers take it as text too."""
    if isinstance(value, dict):
        return {key: _for_yaml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_for_yaml(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(value)
    return DoubleQuotedScalarString(value) if isinstance(value, str) else value
