"""Gives a scenario or a network that was made in Python the checks that a file gets."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import fields, is_dataclass, replace
from typing import Any

from backfeed.grid.elements import Battery
from backfeed.grid.network import Network
from backfeed.scenarios.files.network.folders import NetworkTables, check_tables
from backfeed.scenarios.files.network.phase_tables import PARTS
from backfeed.scenarios.files.network.rows import Listed, is_checked, marked
from backfeed.scenarios.files.profile_files import LARGEST_MULTIPLIER
from backfeed.scenarios.files.scenario_checks import check_crews, check_scenario, check_surprises
from backfeed.scenarios.files.scenario_files import Document, with_source_voltages
from backfeed.scenarios.files.settings.study_files import check_study
from backfeed.scenarios.formats.tables import Table
from backfeed.scenarios.formats.validation import KeyPath, Locate, build, key_text, within
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Findings, Place

TIMES = "horizon_min", "interval_min", "locate_min", "reclose_s", "operators"


def taken_scenario(scenario: object, taker: str) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"{taker} takes a Scenario: call load_scenario(path) first")
    return checked_scenario(scenario)


def checked_network(network: Network, findings: Findings | None = None) -> Network:
    """Raises InputError. One that has passed is not checked again."""
    if is_checked(network):
        return network
    findings, parts = findings or Findings(), {name: getattr(network.phasing, name, ()) for name in PARTS}
    tables = NetworkTables(
        _table(network.buses, "bus"),
        _table(network.lines, "line"),
        _table(network.generators, "name"),
        parts={
            name: _table(own, "transformer" if name == "regulators" else "name") for name, own in parts.items() if own
        },
    )
    checked = check_tables(tables, findings)
    findings.raise_any()
    for table, given, built in (
        (tables.buses, network.buses, checked.buses.records),
        (tables.lines, network.lines, checked.lines.records),
        (tables.generators, network.generators, checked.generators),
    ):
        for row in (row for row, own in enumerate(given) if own != built[row]):
            _check_types(given[row], built[row], lambda keys: table.place(row, str(keys[0])), findings)  # noqa: B023
    findings.raise_any()
    return marked(network)


def checked_scenario(scenario: Scenario, findings: Findings | None = None) -> Scenario:
    """Raises InputError. One that has passed is not checked again."""
    if is_checked(scenario):
        return scenario
    findings = findings or Findings()
    network = checked_network(scenario.network, findings)

    def locate(keys: KeyPath) -> Place:
        return Place(scenario.name, key_text(keys))

    times = {name: getattr(scenario, name) for name in TIMES}
    is_endless = scenario.study and scenario.horizon_min == math.inf
    build(
        Document,
        {"format": 1, "network": "", **times} | ({"horizon_min": None} if is_endless else {}),
        locate,
        findings,
    )
    if not 0 <= scenario.start_min < math.inf:
        findings.add(
            locate(("start_min",)), f"{scenario.start_min!r} is no time of day", "Give minutes after midnight."
        )
    for name in (own.name for own in fields(scenario) if own.name not in ("network", "profiles")):
        _check_records(getattr(scenario, name), within(locate, name), findings)
    _check_profiles(scenario, locate(("profiles",)), findings)
    findings.raise_any()
    buses, lines = Listed("bus", network), Listed("line", network)
    units = {("generators", k): unit for k, unit in enumerate(scenario.generators)}
    check_scenario(scenario, locate, buses, lines, units, dict(enumerate(scenario.faults)), True, findings)
    check_crews(scenario, dict(enumerate(scenario.crews)), locate, buses, findings)
    check_surprises(scenario, dict(enumerate(scenario.surprises)), locate, lines, findings)
    for k, trip in enumerate(scenario.trips):
        for bus in {trip.from_bus, trip.to_bus} - network.bus_index.keys():
            findings.unknown(locate(("trips", k)), "bus", bus, network.bus_index, "Use an id of the network.")
    findings.raise_any()
    if scenario.study:
        check_study(scenario, within(locate, "study"), findings)
        findings.raise_any()
    return marked(with_source_voltages(scenario, locate(("network",)), findings))


def _values(record: Any) -> dict[str, Any]:
    return {own.name: getattr(record, own.name) for own in fields(record)}


def _table(records: Iterable[Any], key: str) -> Table:
    rows = [
        {key if name == "id" else name: v for name, v in _values(own).items() if v is not None or name == "id"}
        for own in records
    ]
    for row, record in zip(rows, records, strict=True):
        row |= {"is_battery": True} if isinstance(record, Battery) else {}
    return Table("network", (), dict(enumerate(rows)), key=key)


def _check_records(value: Any, locate: Locate, findings: Findings) -> None:
    """Each dataclass in it, by the ranges of its own fields."""
    if isinstance(value, tuple | list):
        for k, item in enumerate(value):
            _check_records(item, within(locate, k), findings)
    elif is_dataclass(value) and not isinstance(value, type):
        if built := build(type(value), _values(value), locate, findings):
            _check_types(value, built, locate, findings)
        for name, own in _values(value).items():
            _check_records(own, within(locate, name), findings)


def _check_types(given: Any, built: Any, locate: Locate, findings: Findings) -> None:
    """A file's text is made into numbers and choices. An object must hold those already."""
    for name, own in _values(given).items():
        if (own is None or isinstance(own, str)) and own != (right := getattr(built, name)):
            findings.add(locate((name,)), f"{own!r} does not fit here", f"Give a value such as {right!r}.")


def _check_profiles(scenario: Scenario, place: Place, findings: Findings) -> None:
    profiles, signed = scenario.profiles, {bus.profile_q for bus in scenario.network.buses}
    if is_checked(profiles):
        return
    if len(profiles.values) != len(profiles.names) or {*map(len, profiles.values)} - {len(profiles.times_min) or -1}:
        findings.add(place, "the names, times and values do not fit each other", "Give each name a value at each time.")
    elif not all(a < b < math.inf for a, b in itertools.pairwise((-1, *profiles.times_min))):
        findings.add(place, "the times are not in order", "Give rising minutes from midnight.")
    for name, values in zip(profiles.names, profiles.values, strict=False):
        least = -LARGEST_MULTIPLIER * (name in signed)
        for value in itertools.islice((own for own in values if not least <= own <= LARGEST_MULTIPLIER), 1):
            mend = "Give a number of at least 0, where 1 is the nominal power."
            findings.add(replace(place, where=f"{place.where}.{name}"), f"{value!r} is not a multiplier", mend)
    if not findings.problems:
        marked(profiles)
