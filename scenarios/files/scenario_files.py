"""Reads scenario files."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from annotated_types import Ge, Le

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.elements import Battery, Generator, MobileGenerator
from backfeed.grid.flow.substations import Substations
from backfeed.grid.loads import ColdLoad
from backfeed.grid.network import Network
from backfeed.grid.phases.equivalent import balanced_equivalent
from backfeed.grid.quantities import Duration, Minutes
from backfeed.scenarios import examples
from backfeed.scenarios.files.extending import ScenarioFile
from backfeed.scenarios.files.network.folders import CheckedNetwork, NetworkTables, check_tables, read_network_tables
from backfeed.scenarios.files.network.grid_above import is_to_be_parted, parted, substations_of
from backfeed.scenarios.files.network.memory import NetworkMemory
from backfeed.scenarios.files.network.rows import PLURALS, Overrides, marked
from backfeed.scenarios.files.profile_files import read_profiles, respelt, signed_profiles
from backfeed.scenarios.files.scenario_checks import check_crews, check_scenario, check_surprises
from backfeed.scenarios.files.settings.drill_files import read_drill
from backfeed.scenarios.files.settings.invest_files import checked_works, read_invest
from backfeed.scenarios.files.settings.study_files import check_study, read_study
from backfeed.scenarios.files.settings.work_checks import check_work
from backfeed.scenarios.files.trip_files import read_trips
from backfeed.scenarios.files.weather.block import read_weather
from backfeed.scenarios.files.weather.checks import check_idle_curves, check_places, check_weather
from backfeed.scenarios.files.weather.columns import Start
from backfeed.scenarios.formats.confinement import within_reach
from backfeed.scenarios.formats.dates import clock_or_midnight, date_part, parse_dates, parse_stamps
from backfeed.scenarios.formats.spellings import unicode_forms
from backfeed.scenarios.formats.tables import WORKBOOK_SUFFIXES
from backfeed.scenarios.formats.text_files import find_file
from backfeed.scenarios.formats.validation import KeyPath, build, within
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.importers import importer_of
from backfeed.scenarios.model.crews import Crew, CrewWork
from backfeed.scenarios.model.luck import draw_surprises
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import (
    Compensator,
    Fault,
    Limits,
    OperateTimes,
    PlannerSettings,
    Scenario,
)
from backfeed.scenarios.model.settings.work import Work
from backfeed.scenarios.model.surprises import RandomSurprises, Surprise
from backfeed.scenarios.problems import Findings, InputError, Place

FORMAT = 1
STEADY_PU = 1e-4
UNIT_KINDS: dict[str, Any] = {
    "generators": Generator,
    "compensators": Compensator,
    "batteries": Battery,
    "mobile_generators": MobileGenerator,
}
Record = TypeVar("Record")


@dataclass(frozen=True, kw_only=True)
class Document:
    """The top level of the file. Its blocks are checked one by one afterwards."""

    format: int
    network: str
    balanced: bool = False  # take the balanced equivalent of a three-phase network
    grid_above_kv: Annotated[float, Ge(0.001), Le(2000)] | None = None
    crs: str | None = None
    horizon_min: Duration | None = None  # only a study may leave it out
    start: str = "00:00"
    interval_min: Duration = 15.0
    locate_min: Minutes = 0.0
    reclose_s: Annotated[float, Ge(0.001), Le(3600)] = 10.0
    operators: Annotated[int, Ge(1), Le(100)] = 1
    profiles: str | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    operate_min: dict[str, Any] = field(default_factory=dict)
    planner: dict[str, Any] = field(default_factory=dict)
    bus_defaults: dict[str, Any] = field(default_factory=dict)
    line_defaults: dict[str, Any] = field(default_factory=dict)
    buses: dict[str, dict[str, Any]] = field(default_factory=dict)
    lines: dict[str, dict[str, Any]] = field(default_factory=dict)
    new_ties: list[dict[str, Any]] = field(default_factory=list)
    generators: list[dict[str, Any]] = field(default_factory=list)
    batteries: list[dict[str, Any]] = field(default_factory=list)
    compensators: list[dict[str, Any]] = field(default_factory=list)
    mobile_generators: list[dict[str, Any]] = field(default_factory=list)
    weather: dict[str, Any] | None = None
    cold_load: dict[str, Any] | None = None
    crews: list[dict[str, Any]] = field(default_factory=list)
    crew_work: dict[str, Any] = field(default_factory=dict)
    travel: str | None = None
    surprises: list[dict[str, Any]] = field(default_factory=list)
    random_surprises: dict[str, Any] = field(default_factory=dict)
    faults: list[dict[str, Any]] = field(default_factory=list)
    work: list[dict[str, Any]] = field(default_factory=list)
    drill: dict[str, Any] | None = None
    study: dict[str, Any] | None = None
    invest: dict[str, Any] | None = None


def load_scenario(path: str | os.PathLike[str], *, balanced: bool = False) -> Scenario:
    """Read a scenario file, or a bundled example by name. Raises InputError with every problem found.

    With `balanced`, a three-phase network gives way to its balanced equivalent.
    """
    findings = Findings()
    return read_scenario(ScenarioFile(_scenario_path(Path(path)), findings), findings, balanced)


def read_scenario(
    file: ScenarioFile, findings: Findings, balanced: bool = False, memory: NetworkMemory | None = None
) -> Scenario:
    document, tables = _read_with_network(file, findings, memory := memory or NetworkMemory())

    def block(kind: type[Record], values: dict[str, Any], *keys: str | int) -> Record | None:
        return build(kind, values, lambda inner: file.place((*keys, *inner)), findings)

    in_study, in_drill, in_invest = (within(file.place, key) for key in ("study", "drill", "invest"))
    limits = block(Limits, document.limits, "limits")
    operate_min = block(OperateTimes, document.operate_min, "operate_min")
    planner = block(PlannerSettings, document.planner, "planner")
    faults = {k: f for k, v in enumerate(document.faults) if (f := block(Fault, v, "faults", k))}
    surprises = {k: s for k, v in enumerate(document.surprises) if (s := block(Surprise, v, "surprises", k))}
    crews = {k: c for k, v in enumerate(document.crews) if (c := block(Crew, v, "crews", k))}
    work = {k: w for k, v in enumerate(document.work) if (w := block(Work, v, "work", k))}
    crew_work = block(CrewWork, document.crew_work, "crew_work") or CrewWork()
    chances = block(RandomSurprises, document.random_surprises, "random_surprises") or RandomSurprises()
    study = None if document.study is None else read_study(document.study, in_study, findings)
    invest = None if document.invest is None else read_invest(document.invest, in_invest, findings)
    profiles = _read_profiles(file, document, tables, findings)
    start_day, start_min = _read_start(file, document.start, profiles, findings)
    checked = network = None
    if not isinstance(tables, InputError):
        document = replace(document, balanced=balanced or document.balanced)
        checked, network = _checked_network(file, document, tables, profiles, findings, memory)
    generators = _read_generators(file, document, checked.generators if checked else (), findings)
    if checked is None or network is None:
        raise InputError([*findings.problems, *getattr(tables, "problems", ())])
    buses, lines = checked.buses, checked.lines
    used = [item.profile for item in (*buses.records, *network.generators, *generators.values())]
    scenario = Scenario(
        name=file.path.parent.resolve().name if file.path.stem == "scenario" else file.path.stem,
        network=network,
        horizon_min=document.horizon_min or math.inf,
        start_min=start_min,
        start_day=start_day,
        interval_min=document.interval_min,
        limits=limits or Limits(),
        operate_min=operate_min or OperateTimes(),
        locate_min=document.locate_min,
        cold_load=None if document.cold_load is None else block(ColdLoad, document.cold_load, "cold_load"),
        drill=None if document.drill is None else read_drill(document.drill, network, in_drill, findings),
        crews=tuple(crews.values()),
        crew_work=crew_work,
        reclose_s=document.reclose_s,
        operators=document.operators,
        profiles=respelt(
            profiles or Profiles(),
            (*used, *(name for bus in buses.records for name in (bus.profile_q, bus.source_profile))),
        ),
        generators=tuple(own for own in generators.values() if not isinstance(own, MobileGenerator)),
        mobile_generators=tuple(own for own in generators.values() if isinstance(own, MobileGenerator)),
        faults=tuple(faults.values()),
        work=tuple(work.values()),
        planner=planner or PlannerSettings(),
    )
    check_scenario(scenario, file.place, buses, lines, generators, faults, profiles is not None, findings)
    if document.travel:
        path = find_file(file.path.parent, document.travel) or file.path.parent / document.travel
        scenario = replace(scenario, trips=read_trips(path, scenario.network, findings))
    check_crews(scenario, crews, file.place, buses, findings)
    check_surprises(scenario, surprises, file.place, lines, findings)
    check_work(replace(scenario, study=study), work, file.place, {"line": lines, "bus": buses}, findings)
    if document.weather is not None:
        start, in_weather = _dated_start(file, document.start, start_min), within(file.place, "weather")
        weather = read_weather(document.weather, file.path.parent, start, network, in_weather, findings)
        scenario = replace(scenario, weather=weather)
    check_places(scenario, file.place, findings)
    findings.raise_any()
    check_weather(scenario, file.place, findings)
    findings.raise_any()
    scenario = replace(scenario, surprises=tuple(surprises.values()))
    if study or scenario.draws_damage:
        scenario = replace(scenario, study=study, random_surprises=chances if document.random_surprises else None)
    else:
        scenario = replace(scenario, surprises=(*scenario.surprises, *draw_surprises(chances, scenario)))
    if study:
        check_study(scenario, in_study, findings)
        findings.raise_any()
    if invest:
        checked_works(scenario := replace(scenario, invest=invest), in_invest, findings)
        findings.raise_any()
    check_idle_curves(scenario, file.place, findings)
    scenario = with_source_voltages(scenario, file.place(("start",)), findings)
    marked(scenario.network), marked(scenario.profiles)
    return marked(replace(scenario, warnings=tuple(map(str, dict.fromkeys(findings.warnings)))))


def dated_start(path: Path) -> datetime.datetime | None:
    """Of a scenario file that has been loaded without an error."""
    file = ScenarioFile(_scenario_path(path), findings := Findings())
    text = _read_document(file, findings).start
    return _dated_start(file, text, _read_start(file, text, None, findings)[1]).local


def with_source_voltages(scenario: Scenario, place: Place, findings: Findings) -> Scenario:
    """A source's voltage cannot change within a run, so its profile counts only at the start."""
    if not any(bus.source_profile for bus in scenario.network.buses):
        return scenario
    buses, span_min = list(scenario.network.buses), min(scenario.horizon_min, DAY_MIN * scenario.profiles.day_count)
    times_min = scenario.start_day * DAY_MIN + scenario.start_min + np.arange(0, span_min, scenario.interval_min)
    for i, bus in ((i, bus) for i, bus in enumerate(buses) if bus.source_profile):
        v_pu = bus.source_v_pu * scenario.profiles.sample(bus.source_profile or "", times_min)
        if np.ptp(v_pu) > STEADY_PU:
            span = f"from {v_pu.min():.3f} to {v_pu.max():.3f}"
            cause = f"source {bus.id} stays at {v_pu[0]:.3f} pu, though its profile goes {span}"
            findings.warn(place, cause, "Try the run from other starts too.")
        if not 0.5 <= v_pu[0] <= 1.5:
            raise place.error(
                f"the profile puts source {bus.id} at {v_pu[0]:.3g} pu", "Correct it, or start at another time."
            )
        buses[i] = replace(bus, source_v_pu=float(v_pu[0]), source_profile=None)
    return replace(scenario, network=replace(scenario.network, buses=tuple(buses)))


def _scenario_path(path: Path) -> Path:
    is_foreign = path.is_file() and path.suffix.lower() not in (".yaml", ".yml") and importer_of(path)
    if is_foreign or (path.is_file() and path.suffix.lower() in (*WORKBOOK_SUFFIXES, ".csv")):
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


def _read_document(file: YamlFile, findings: Findings) -> Document:
    version = str(file.data.get("format"))
    if version.isdecimal() and version.lstrip("0") != str(FORMAT):
        mend = f"This release reads format {FORMAT}. Upgrade Backfeed if the file comes from a later one."
        raise file.place(("format",)).error(f"format {version[:20]} is not known", mend)
    failed: list[KeyPath] = []

    def locate(keys: KeyPath) -> Place:
        failed.append(keys)
        return file.place(keys)

    document = build(Document, file.data, locate, findings)
    if file.data.get("horizon_min") is None and file.data.get("study") is None:
        findings.add(file.place(("horizon_min",)), "a value is needed", "Fill it in.")
    if document is None:
        # Go on with whatever is sound, so that the other problems show in the same reading.
        sound = {key: value for key, value in file.data.items() if key not in {keys[0] for keys in failed}}
        document = build(Document, {"format": FORMAT, **sound}, file.place, Findings())
    if document is None:
        raise InputError(findings.problems)
    return document


def _read_with_network(
    file: YamlFile, findings: Findings, memory: NetworkMemory
) -> tuple[Document, NetworkTables | InputError]:
    """If the network cannot be read, the rest of the file is still checked, so its error is given and not raised."""
    document = _read_document(file, findings)
    defaults = {kind: getattr(document, f"{kind}_defaults") for kind in PLURALS}
    try:
        of_weather = ((document.weather or {}).get(key) for key in ("wind", "track", "flood"))
        names = (name for name in (document.profiles, document.travel, *of_weather) if isinstance(name, str))
        own_files = [find_file(file.path.parent, name) for name in names if name]
        path = network_path(file, document.network)
        given = path.resolve(), defaults, [own for own in own_files if own and path in own.parents]
        tables = memory.recall(
            "read", given, findings, lambda: read_network_tables(within_reach(path), findings, defaults, own_files)
        )
    except InputError as error:
        return document, error
    if accented := {name for name in tables.ids if not name.isascii()}:
        file.respell({form: name for name in accented for form in unicode_forms(name) if form not in accented})
        document = _read_document(file, Findings())
    return document, tables


def _checked_network(
    file: YamlFile,
    document: Document,
    tables: NetworkTables,
    profiles: Profiles | None,
    findings: Findings,
    memory: NetworkMemory,
) -> tuple[CheckedNetwork, Network]:
    """With the scenario's changes to it."""
    used = None if profiles is None else [*profiles.names]
    built: dict[str, dict[str, Any]] = memory.recall("rows", used, findings, lambda: {"bus": {}, "line": {}})
    overrides = {
        "bus": Overrides(file, document.bus_defaults, document.buses, built=built["bus"]),
        "line": Overrides(file, document.line_defaults, document.lines, document.new_ties, built["line"]),
    }

    def check() -> tuple[CheckedNetwork, Network, Substations | None]:
        own = tables if used is None else tables.without_own_profiles(used)
        checked = check_tables(own, findings, overrides, document.balanced)
        whole = checked._replace(crs=document.crs or checked.crs, is_balanced=False).network()
        return checked, whole, None if findings.problems else substations_of(file, whole, above_kv, findings)

    def finish() -> Network:
        network = parted(file, substations, above_kv, findings) if substations else whole
        return balanced_equivalent(network) if checked.is_balanced else network

    above_kv = document.grid_above_kv
    given = [replace(own, file=None) for own in overrides.values()], document.balanced, document.crs, above_kv
    checked, whole, substations = memory.recall("check", given, findings, check)
    substations = substations if substations and is_to_be_parted(file, substations, above_kv, findings) else None
    return checked, memory.recall("finish", bool(substations), findings, finish)


def _read_generators(
    file: YamlFile, document: Document, of_network: Iterable[Generator], findings: Findings
) -> dict[tuple[str, int], Generator]:
    """By their place in the file. An entry with the name of one of the network's units changes that unit."""
    known, units = {unit.name: unit for unit in of_network}, dict[tuple[str, int], Any]()
    for key, kind in UNIT_KINDS.items():
        for k, values in enumerate(getattr(document, key)):
            own = known.get(str(values.get("name"))) if kind in (Generator, Battery) else None
            own_kind, merged = type(own) if isinstance(own, Battery) else kind, (asdict(own) if own else {}) | values
            if unit := build(own_kind, merged, within(file.place, key, k), findings):
                units[key, k] = unit.as_generator() if isinstance(unit, Compensator) else unit
    return units


def _read_start(file: YamlFile, text: str, profiles: Profiles | None, findings: Findings) -> tuple[int, float]:
    """The day among profiles by date, and the time of day."""
    stamp, day = date_part(text), 0
    try:
        start_min = clock_or_midnight(text) % DAY_MIN
        if stamp and profiles and profiles.first_date:
            day = (parse_dates([stamp])[stamp] - profiles.first_date).days
    except ValueError as error:
        findings.add(file.place(("start",)), str(error), "Write it like 09:30, or like 2026-03-04 09:30.")
        return 0, 0.0
    if profiles and not 0 <= day < profiles.day_count:
        mend = f"They go from {profiles.first_date} to {profiles.date_of(profiles.day_count - 1)}."
        findings.add(file.place(("start",)), "the profiles do not cover this date", mend)
    return day, start_min


def _dated_start(file: YamlFile, text: str, start_min: float) -> Start:
    place = file.place(("start",))
    if not (stamp := date_part(text)):
        return Start(None, 0.0, place)
    midnight = parse_stamps([stamp], lambda _: place)[0]
    return Start(midnight + datetime.timedelta(minutes=start_min), 0.0, place)


def _read_profiles(
    file: YamlFile, document: Document, tables: NetworkTables | InputError, findings: Findings
) -> Profiles | None:
    """The scenario's table or, if it has none and starts on a date, the network's own. None if it cannot be read."""
    network, profiles = None if isinstance(tables, InputError) else tables, Profiles()
    signed = signed_profiles((document.bus_defaults, *document.buses.values()))
    try:
        if name := document.profiles:
            path = find_file(file.path.parent, name) or file.path.parent / name
            profiles = read_profiles(path, findings, signed | (network.signed if network else set()))
        elif network and network.profiles and date_part(document.start):
            profiles = network.profiles(findings)
        elif network and network.profiles:
            cause = "the network's own profiles are not used, so all is at its nominal power"
            findings.warn(file.place(("start",)), cause, "To use them, start on a date, like 2016-03-04 09:30.")
    except InputError as error:
        findings.problems += error.problems
        return None
    return profiles


def network_path(file: YamlFile, name: str) -> Path:
    if path := find_file(file.path.parent, name) or examples.bundled_network(name):
        return path
    mend = "Give a network folder or file, relative to the scenario file."
    raise file.place(("network",)).error(f"there is no network {str(file.path.parent / name)!r}", mend)
