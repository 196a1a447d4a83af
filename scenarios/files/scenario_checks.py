"""Checks that a scenario's parts agree with each other and with its network."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping

from backfeed.grid.clock import ticks
from backfeed.grid.elements import Generator
from backfeed.grid.phases.completion import bus_mask, unit_mask
from backfeed.scenarios.files.network.generators import check_units
from backfeed.scenarios.files.network.rows import Elements, Listed
from backfeed.scenarios.formats.validation import Locate
from backfeed.scenarios.model.crews import SKILLS, Crew
from backfeed.scenarios.model.profiles import PROFILE_COLUMNS
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.surprises import Surprise
from backfeed.scenarios.problems import Findings, Place

MAX_INTERVALS = 100_000
MAX_CREW_FAULTS, MAX_TABLED_SITES = 10_000, 10_000  # the trips between them are kept in a table
SITES_PER_FAULT = 100  # on its own feeder and those beside it


def check_scenario(
    scenario: Scenario,
    locate: Locate,
    buses: Elements | Listed,
    lines: Elements | Listed,
    generators: Mapping[tuple[str, int], Generator],
    faults: Mapping[int, Fault],
    profiles_read: bool,
    findings: Findings,
) -> None:
    """Generators and faults come keyed by their position in the file."""
    if scenario.limits.v_min_pu >= scenario.limits.v_max_pu:
        findings.add(locate(("limits",)), "v_min_pu is not below v_max_pu", "Swap or correct them.")
    durations_min = (own.emergency_min for part in (scenario.network.lines, scenario.network.buses) for own in part)
    if scenario.limits.emergency_pct and not (scenario.limits.emergency_min or any(durations_min)):
        cause = "it is not used, since no duration is given"
        findings.warn(locate(("limits", "emergency_pct")), cause, "Add emergency_min beside it.")
    if math.inf > scenario.horizon_min / scenario.interval_min > MAX_INTERVALS:
        mend = "Shorten horizon_min or lengthen interval_min."
        findings.add(locate(("horizon_min",)), f"the run has more than {MAX_INTERVALS:,} intervals", mend)
    _check_storm_size(scenario, locate, findings)
    check_units(generators, lambda position, key: locate((*position, key)), buses, findings)
    _check_formers(scenario, locate(("generators",)), findings)
    _check_faults(scenario, faults, locate, {"line": lines, "bus": buses, "source": buses}, findings)
    if profiles_read:
        users = [
            (name, buses.place(bus.id, column))
            for column in PROFILE_COLUMNS
            for bus in buses.records
            if (name := getattr(bus, column)) and name not in scenario.profiles.names
        ]
        own = set(scenario.network.generators) & set(scenario.generators)
        users += [(g.profile, locate(("network",))) for g in own if g.profile]
        users += [(g.profile, locate((*k, "profile"))) for k, g in generators.items() if g.profile]
        _check_profile_names(scenario.profiles.names, users, findings)


def _check_storm_size(scenario: Scenario, locate: Locate, findings: Findings) -> None:
    if not scenario.crews:
        return
    if len(scenario.faults) > MAX_CREW_FAULTS:
        cause = f"crews can be planned for at most {MAX_CREW_FAULTS:,} faults"
        findings.add(locate(("faults",)), cause, "Run each region by itself.")
    switch_count = sum(line.switch == "manual" for line in scenario.network.lines)
    if (scenario.trips or not (scenario.crew_work.km_per_unit or scenario.network.crs)) and min(
        switch_count, len(scenario.faults) * SITES_PER_FAULT
    ) > MAX_TABLED_SITES:
        cause = f"with over {MAX_TABLED_SITES:,} manual switches in play, crews can only drive in straight lines"
        findings.add(
            locate(("crews",)), cause, "Give x and y in buses.csv and crew_work.km_per_unit, and no travel table."
        )


def _check_formers(scenario: Scenario, place: Place, findings: Findings) -> None:
    """An island gets all the phases of its former's bus."""
    network = scenario.network
    for unit in (unit for unit in scenario.generators if unit.grid_forming and unit.bus in network.bus_index):
        bus = network.bus(unit.bus)
        if network.phasing and not findings.problems and unit_mask(network.phasing, unit.name, bus) != bus_mask(bus):
            cause = f"{unit.name!r} cannot form an island, since it is on only some of the phases of bus {bus.id!r}"
            findings.add(place, cause, "Remove its grid_forming, or give it a bus of its own.")


def _check_faults(
    scenario: Scenario,
    faults: Mapping[int, Fault],
    locate: Locate,
    ids: Mapping[str, Elements | Listed],
    findings: Findings,
) -> None:
    mended_at: dict[tuple[str, str], int] = {}
    for position, fault in sorted(faults.items(), key=lambda item: item[1].at_min):
        if sum(name is not None for name in (fault.line, fault.transformer, fault.bus, fault.source)) != 1:
            cause = "a fault needs exactly one of line, transformer, bus and source"
            findings.add(locate(("faults", position)), cause, "Write it like {line: L7, at_min: 0}.")
            continue
        place, elements = (
            locate(("faults", position, "transformer" if fault.transformer else fault.element)),
            ids[fault.element],
        )
        if fault.id not in elements.row_of:
            findings.unknown(place, elements.kind, fault.id, elements.row_of, f"Use an id from {elements.file}.")
        elif fault.source in scenario.network.bus_index and not scenario.network.bus(fault.id).source:
            findings.add(place, f"bus {fault.id!r} is not a source", "Write 'bus:' for a fault on a busbar.")
        elif fault.transformer in scenario.network.line_index and scenario.network.line(fault.id).tap_ratio is None:
            findings.add(place, f"line {fault.id!r} is no transformer", "Write 'line:', or give it a tap_ratio.")
        if fault.clear_min and not fault.repair_min:
            findings.add(locate(("faults", position, "clear_min")), "no repair follows it", "Give a repair_min too.")
        elif fault.clear_min and fault.source:
            findings.add(locate(("faults", position, "clear_min")), "others repair a source", "Remove this key.")
        for skill in _skills_for(fault, scenario):
            if not any(skill in crew.skills for crew in scenario.crews if crew.count):
                cause = f"this fault needs the skill {skill!r}, which no crew has"
                findings.add(locate(("faults", position)), cause, "Add it to the skills of a crew.")
        if fault.temporary and (fault.repair_min or fault.max_kva or fault.source):
            cause = "a temporary fault has no repair, and is not on a source"
            findings.add(locate(("faults", position, "temporary")), cause, "Remove this key, or the other.")
        if fault.max_kva is not None and fault.source is None:
            findings.add(locate(("faults", position, "max_kva")), "only a source can be derated", "Remove this key.")
        if ticks(fault.at_min) < mended_at.get((fault.element, fault.id), 0):
            cause = f"{fault.element} {fault.id!r} is still faulted at minute {fault.at_min:g}"
            findings.add(place, cause, "Remove one of its faults, or repair the first sooner.")
        ended_min = fault.at_min + scenario.reclose_s / 60 if fault.temporary else fault.repaired_at_min
        is_timed = not scenario.crews or fault.temporary or fault.source  # else its end is not known in advance
        mended_at[fault.element, fault.id] = ticks(ended_min if is_timed else None)
        if fault.at_min >= scenario.horizon_min:
            cause = "this fault comes after the run has ended"
            findings.warn(locate(("faults", position, "at_min")), cause, "Lengthen horizon_min to see it.")


def _skills_for(fault: Fault, scenario: Scenario) -> list[str]:
    if not (scenario.teams and fault.repair_min) or fault.source:
        return []
    return ["repair", *["clear"] * bool(fault.clear_min)]


def crew_conflicts(crew: Crew) -> Iterator[tuple[str, str, str]]:
    if crew.until_min is not None and crew.until_min <= crew.from_min:
        yield "until_min", "the crew leaves before it has come", "Make it later than from_min."
    if not crew.skills:
        yield "skills", "the crew can do nothing", f"List some of {', '.join(SKILLS)}."
    try:
        _ = crew.shift and crew.shift.start_min
    except ValueError as error:
        yield "shift", str(error), "Write it like 06:00."


def staffing_gaps(scenario: Scenario) -> Iterator[tuple[str, str]]:
    skills, work = {skill for crew in scenario.teams for skill in crew.skills}, scenario.crew_work
    if scenario.crews and not scenario.teams:
        yield "every count is 0", "Give one a count of 1 or more."
    elif scenario.crews and skills:
        if work.patrol_kmh and "patrol" not in skills:
            yield "faults are found by patrol, and no crew has that skill", "Add patrol to the skills of a crew."
        if "switch" not in skills and any(line.switch == "manual" for line in scenario.network.lines):
            yield "there are manual switches, and no crew has the skill 'switch'", "Add it to the skills of a crew."
    if work.patrols and not work.patrol_kmh:
        yield "crew_work.patrols is given, but no speed for them", "Give patrol_kmh too."


def check_crews(
    scenario: Scenario, crews: Mapping[int, Crew], locate: Locate, buses: Elements | Listed, findings: Findings
) -> None:
    names: set[str] = set()
    for position, crew in crews.items():
        own = {crew.name, *(team.name for team in crew.each())}
        if taken := sorted(own & names):
            findings.add(locate(("crews", position, "name")), f"{taken[0]!r} is taken", "Give each crew its own name.")
        names |= own
        for key, cause, mend in crew_conflicts(crew):
            findings.add(locate(("crews", position, key)), cause, mend)
        if crew.from_min >= scenario.horizon_min:
            findings.warn(locate(("crews", position, "from_min")), "it arrives after the run ends", "Give minutes.")
        if crew.depot not in buses.row_of:
            findings.unknown(locate(("crews", position, "depot")), "bus", crew.depot, buses.row_of, "Name a bus.")
    for cause, mend in staffing_gaps(scenario):
        findings.add(locate(("crews",)), cause, mend)
    network = scenario.network
    if network.crs:
        return
    if crews and scenario.crew_work.km_per_unit:
        if lacking := [bus.id for bus in network.buses if bus.x is None or bus.y is None]:
            findings.add(
                buses.place(lacking[0], "x"), "crews travel by coordinates, and this bus has none", "Fill them in."
            )
    elif crews and not any(line.length_km for line in network.lines):
        cause = "no line has a length_km, so every trip that is not in a travel table takes no time"
        findings.warn(locate(("crews",)), cause, "Give lengths, or km_per_unit in crew_work to use coordinates.")


def check_surprises(
    scenario: Scenario, surprises: Mapping[int, Surprise], locate: Locate, lines: Elements | Listed, findings: Findings
) -> None:
    subjects: dict[str, tuple[str, Collection[str], set[str], set[str]]] = {  # what it names; keys needed; keys allowed
        "stuck": ("line", lines.row_of, set(), {"delay_min", "at_min"}),
        "remote_lost": ("line", lines.row_of, set(), {"at_min"}),
        "failed_start": (
            "generator",
            [g.name for g in (*scenario.generators, *scenario.standby_sets)],
            set(),
            {"delay_min", "at_min"},
        ),
        "late_repair": (
            "repair of",
            [f.id for f in scenario.faults if f.repair_min],
            {"delay_min"},
            {"delay_min", "at_min"},
        ),
        "forecast": ("profile", scenario.profiles.names, {"factor"}, {"factor", "at_min"}),
    }
    for position, surprise in surprises.items():
        if len(surprise.kinds) != 1:
            cause = f"a surprise needs exactly one of {', '.join(subjects)}"
            findings.add(locate(("surprises", position)), cause, "Write it like {stuck: L7}.")
            continue
        (kind,) = surprise.kinds
        noun, known, needed, allowed = subjects[kind]
        if (name := getattr(surprise, kind)) not in known:
            findings.unknown(locate(("surprises", position, kind)), noun, name, known, "Correct the name.")
        given = {key for key in ("delay_min", "factor", "at_min") if getattr(surprise, key) is not None}
        for key in sorted(needed - given):
            findings.add(locate(("surprises", position, key)), "a value is needed", "Fill it in.")
        for key in sorted(given - allowed):
            findings.add(locate(("surprises", position, key)), f"it means nothing with {kind}", "Remove it.")


def _check_profile_names(names: tuple[str, ...], users: list[tuple[str, Place]], findings: Findings) -> None:
    mend = f"The profiles are {', '.join(names)}." if names else "Name a table of profiles with 'profiles: FILE'."
    for name, place in dict.fromkeys(users):
        if name not in names:
            findings.unknown(place, "profile", name, names, mend)
