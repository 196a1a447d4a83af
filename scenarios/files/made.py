"""Gives a scenario or a network that was made in Python the checks that a file gets, and plain values as a file has."""

from __future__ import annotations

import itertools
import math
import typing
from collections.abc import Iterable
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.elements import Battery
from backfeed.grid.network import Network
from backfeed.scenarios.files.network.folders import NetworkTables, check_tables
from backfeed.scenarios.files.network.phase_tables import PARTS
from backfeed.scenarios.files.network.rows import Listed, checked_copy, marked
from backfeed.scenarios.files.profile_files import LARGEST_MULTIPLIER, signed_profiles
from backfeed.scenarios.files.scenario_checks import check_crews, check_scenario, check_surprises
from backfeed.scenarios.files.scenario_files import Document, with_source_voltages
from backfeed.scenarios.files.settings.study_files import check_study
from backfeed.scenarios.files.settings.work_checks import check_work
from backfeed.scenarios.files.weather.checks import check_places, check_weather
from backfeed.scenarios.formats.tables import Table
from backfeed.scenarios.formats.validation import KeyPath, Locate, build, hints, key_text, within
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.storms.hurricanes import Track
from backfeed.scenarios.model.storms.readings import Readings
from backfeed.scenarios.problems import Findings, Place

TIMES = "horizon_min", "interval_min", "locate_min", "reclose_s", "operators"
KEYS = {"buses": "bus", "lines": "line", "regulators": "transformer"}  # by which an error names a row


def taken_scenario(scenario: object, taker: str) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"{taker} takes a Scenario: call load_scenario(path) first")
    return checked_scenario(scenario)


def checked_network(network: Network, findings: Findings | None = None) -> Network:
    """Raises InputError. One that has passed is not checked again."""
    if known := checked_copy(network):
        return known
    findings = findings or Findings()
    _check_classes(network, lambda keys: Place("network", key_text(keys)), findings)
    parts = {name: _table(own, name, findings) for name in PARTS if (own := getattr(network.phasing, name, ()))}
    buses, lines, units = (_table(getattr(network, name), name, findings) for name in ("buses", "lines", "generators"))
    findings.raise_any()
    checked = check_tables(NetworkTables(buses, lines, units, parts=parts, crs=network.crs), findings)
    findings.raise_any()
    built = replace(checked.network(), warnings=network.warnings, phasing=checked.phasing or network.phasing)
    return marked(built, network)


def checked_scenario(given: Scenario, findings: Findings | None = None) -> Scenario:
    """Raises InputError. One that has passed is not checked again."""
    if known := checked_copy(given):
        return known
    findings = findings or Findings()

    def locate(keys: KeyPath) -> Place:
        return Place(given.name, key_text(keys))

    _check_classes(given, locate, findings)
    values = {
        name: _plain(own, within(locate, name), findings)
        for name, own in _values(given).items()
        if name not in ("network", "profiles")
    }
    values |= _times(values, locate, findings)
    findings.raise_any()
    network = checked_network(given.network, findings)
    profiles = _checked_profiles(given.profiles, network, locate, findings)
    findings.raise_any()
    scenario = replace(given, **values, network=network, profiles=profiles)
    _check_agreement(scenario, locate, findings)
    return marked(with_source_voltages(scenario, locate(("network",)), findings), given)


def _check_agreement(scenario: Scenario, locate: Locate, findings: Findings) -> None:
    buses, lines = Listed("bus", scenario.network), Listed("line", scenario.network)
    kinds = "generators", "standby_sets", "mobile_generators"
    units = {(kind, k): unit for kind in kinds for k, unit in enumerate(getattr(scenario, kind))}
    check_scenario(scenario, locate, buses, lines, units, dict(enumerate(scenario.faults)), True, findings)
    check_crews(scenario, dict(enumerate(scenario.crews)), locate, buses, findings)
    check_surprises(scenario, dict(enumerate(scenario.surprises)), locate, lines, findings)
    check_work(scenario, dict(enumerate(scenario.work)), locate, {"line": lines, "bus": buses}, findings)
    for k, trip in enumerate(scenario.trips):
        for bus in {trip.from_bus, trip.to_bus} - buses.row_of.keys():
            findings.unknown(locate(("trips", k)), "bus", bus, buses.row_of, "Use an id of the network.")
    check_places(scenario, locate, findings)
    findings.raise_any()
    check_weather(scenario, locate, findings)
    findings.raise_any()
    if scenario.study:
        check_study(scenario, within(locate, "study"), findings)
        findings.raise_any()


def _values(record: Any) -> dict[str, Any]:
    values = ((own.name, getattr(record, own.name)) for own in fields(record))
    return {name: own.item() if isinstance(own, np.generic) else own for name, own in values}


def _check_classes(record: Network | Scenario, locate: Locate, findings: Findings) -> None:
    """Of the fields that hold other records. Raises InputError."""
    for name, hint in hints(type(record)).items():  # type: ignore[arg-type]
        value, kinds = getattr(record, name), tuple(own for own in typing.get_args(hint) or [hint] if own is not ...)
        if not is_dataclass(kinds[0]):
            continue
        is_many, wanted = typing.get_origin(hint) is tuple, kinds[0].__name__  # type: ignore[union-attr]
        items = value if is_many and isinstance(value, tuple | list) else [value]
        if not all(isinstance(own, kinds) for own in items) or (is_many and items is not value):
            findings.add(locate((name,)), "this does not fit here", f"Give a {'tuple of ' * is_many}{wanted}.")
    findings.raise_any()


def _table(records: Iterable[Any], name: str, findings: Findings) -> Table:
    key, rows = KEYS.get(name, "name"), []
    for k, record in enumerate(records):
        rows.append({key if column == "id" else column: v for column, v in _values(record).items() if v is not None})
        rows[-1] |= {"is_battery": True} if isinstance(record, Battery) else {}
        for column in (own for own in (key, "bus", "from_bus", "to_bus") if own == key or own in rows[-1]):
            if not isinstance(own := rows[-1].get(column), str):
                findings.add(Place("network", key_text((name, k))), f"the id {own!r} is no text", "Put it in quotes.")
    return Table("network", (), dict(enumerate(rows)), key=key)


def _plain(value: Any, locate: Locate, findings: Findings) -> Any:
    """With each record in it built again, by the ranges of its own fields."""
    if isinstance(value, tuple | list):
        return type(value)(_plain(own, within(locate, k), findings) for k, own in enumerate(value))
    if isinstance(value, dict):
        return {key: _plain(own, within(locate, key), findings) for key, own in value.items()}
    if is_dataclass(value) and not isinstance(value, type | Readings | Track):
        return build(type(value), _plain(_values(value), locate, findings), locate, findings) or value
    return value.item() if isinstance(value, np.generic) else value


def _times(values: dict[str, Any], locate: Locate, findings: Findings) -> dict[str, Any]:
    given = {
        name: values[name]
        for name in TIMES
        if not (name == "horizon_min" and values["study"] and values[name] == math.inf)
    }
    document = build(Document, {"format": 1, "network": "", **given}, locate, findings)
    if values["horizon_min"] is None:
        findings.add(locate(("horizon_min",)), "a value is needed", "Fill it in.")
    if not (isinstance(start_min := values["start_min"], int | float) and 0 <= start_min < DAY_MIN):
        findings.add(locate(("start_min",)), f"{start_min!r} is no time of day", "Give minutes after midnight.")
    lists = {name: tuple(own) for name, own in values.items() if isinstance(own, list)}
    return lists | ({name: getattr(document, name) for name in given} if document else {})


def _checked_profiles(profiles: Profiles, network: Network, locate: Locate, findings: Findings) -> Profiles:
    if known := checked_copy(profiles):
        return known
    place = locate(("profiles",))
    try:
        times_min, *values = (tuple(map(float, own)) for own in (profiles.times_min, *profiles.values))
    except (TypeError, ValueError):
        raise place.error("its times and values are not all numbers", "Give tuples of numbers.") from None
    if len(values) != len(profiles.names) or {*map(len, values)} - {len(times_min) or -1}:
        findings.add(place, "the names, times and values do not fit each other", "Give each name a value at each time.")
    elif not all(a < b < math.inf for a, b in itertools.pairwise((-1, *times_min))):
        findings.add(place, "the times are not in order", "Give rising minutes from midnight.")
    signed = signed_profiles({"profile": bus.profile, "profile_q": bus.profile_q} for bus in network.buses)
    for name, own in zip(profiles.names, values, strict=False):
        least = -LARGEST_MULTIPLIER * (name in signed)
        for value in itertools.islice((value for value in own if not least <= value <= LARGEST_MULTIPLIER), 1):
            mend = "Give a number of at least 0, where 1 is the nominal power."
            findings.add(locate(("profiles", name)), f"{value!r} is not a multiplier", mend)
    findings.raise_any()
    return marked(replace(profiles, times_min=times_min, names=tuple(profiles.names), values=tuple(values)), profiles)
