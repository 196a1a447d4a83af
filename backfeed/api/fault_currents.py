"""Fault currents at every bus for one switching, and what the protection makes of them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, NamedTuple

from backfeed.grid.checks.breach import describe, worst_of_each
from backfeed.grid.checks.protection import fault_breaches
from backfeed.grid.elements import Generator
from backfeed.grid.network import Network
from backfeed.grid.protection.limits import ProtectionLimits
from backfeed.grid.quantities import Array, Minutes
from backfeed.grid.state import Action, Operation, Switching
from backfeed.grid.topology import Topology
from backfeed.scenarios.files.cases import CaseOptions, NetworkLike, loaded, make_case
from backfeed.scenarios.formats.folders import new_page
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.protection import assumptions, coverage
from backfeed.scenarios.model.scenario import Limits, Scenario
from backfeed.scenarios.problems import Findings, Place


class _Moment(NamedTuple):
    topology: Topology
    generators: tuple[Generator, ...]
    running: frozenset[str]  # the generators that are connected


@dataclass(frozen=True, kw_only=True)
class FaultCurrents:
    """By bus, in amperes. A value is None where the bus is dark, has no such fault, or lacks the data for it."""

    method: str
    weakest: bool
    i3_a: dict[str, float | None]
    i2_a: dict[str, float | None]
    i1_a: dict[str, float | None]
    reach: dict[str, float]  # where it is checked: the least current that a device sees, over its pick-up
    seen_by: dict[str, str]  # that device
    duty_ka: dict[str, float]  # by line with a breaking capacity: the most that it may have to break
    violations: list[str]
    notes: list[str]
    _subject: str = field(default="", repr=False, compare=False)  # the network and the moment, in words
    _moment: _Moment = field(repr=False, compare=False)
    _out_of_reach: list[str] = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return {own.name: getattr(self, own.name) for own in fields(self) if own.repr}

    def save_page(self, path: str | os.PathLike[str]) -> None:
        """Write the diagram and the table as one HTML file."""
        from backfeed.reports.fault_currents import fault_page

        with new_page(path) as draft:
            draft.write_text(fault_page(self.to_dict(), *self._moment, self._out_of_reach, self._subject), "utf-8")


@dataclass(frozen=True, slots=True)
class _Options:
    method: Literal["sources", "iec60909"]
    at_min: Minutes | None = None


def faults(
    network: NetworkLike,
    *,
    method: str = "sources",
    weakest: bool = False,
    open_lines: Iterable[str] = (),
    close_lines: Iterable[str] = (),
    at_min: float | None = None,
    balanced: bool = False,
) -> FaultCurrents:
    """Bolted fault currents of a network, a scenario or a result folder. The switching starts from the normal one.

    With `at_min` it starts from that moment of a result or a scenario. `weakest` leaves out all that could add to
    a fault's current.
    """
    from backfeed.grid.protection.currents import iec60909
    from backfeed.grid.protection.currents.solver import FaultSolver  # which compiles it

    chosen, given = options(_Options, method=method, at_min=at_min), loaded(network, balanced)
    moment = _moment_of(network, given, chosen.at_min)
    moment = moment._replace(topology=_switched(moment.topology, {"open": open_lines, "close": close_lines}))
    (topology, generators, running), own = moment, moment.topology.network
    solver = leveller = FaultSolver(own, generators)
    if chosen.method == "iec60909":
        units, set_v_pu = list(map(iec60909.corrected_generator, generators)), iec60909.voltage_factors(own, weakest)
        leveller = FaultSolver(iec60909.corrected_network(own, weakest), units, set_v_pu)
    levels, readings = (
        leveller.levels(topology.switching, running, weakest),
        solver.readings(topology.switching, running),
    )

    limits = given.limits if isinstance(given, Scenario) else Limits()
    rated = ProtectionLimits.rated(own, limits.reach_factor)
    normal = solver.readings(Switching.normal(own), {generator.name for generator in generators})
    eased = rated.eased_to_faults(own, normal, limits.margin_pct)
    standing, broken = (
        describe(worst_of_each(fault_breaches(own, *state), lambda _: ""))
        for state in ((normal, rated), (readings, eased))
    )
    reach = {bus: value for bus, value in _by_bus(own, readings.reach).items() if value is not None}
    return FaultCurrents(
        method=chosen.method,
        weakest=weakest,
        i3_a=_by_bus(own, levels.i3_a),
        i2_a=_by_bus(own, levels.i2_a),
        i1_a=_by_bus(own, levels.i1_a),
        reach=reach,
        seen_by={bus: readings.sight(own.bus_index[bus]).device for bus in reach},
        duty_ka={line.id: amps / 1e3 for line, amps in zip(own.lines, readings.duty_a.tolist(), strict=True) if amps},
        violations=broken,
        notes=[
            *(f"in the normal state, {text}" for text in standing),
            f"protection: {coverage(own, generators).without('load')}",
            *assumptions(own, generators),
            *given.warnings,
        ],
        _subject=_subject(network, given, chosen.at_min),
        _moment=moment,
        _out_of_reach=[bus for bus, value in reach.items() if value < limits.reach_factor],
    )


def _subject(source: NetworkLike, given: Network | Scenario, at_min: float | None) -> str:
    name = given.name if isinstance(given, Scenario) else ""
    if isinstance(source, str | os.PathLike):
        name = Path(source).resolve().stem
    if at_min is None:
        return name
    return f"{name} at {format_clock(at_min + (given.start_min if isinstance(given, Scenario) else 0))}".strip()


def _moment_of(source: NetworkLike, given: Network | Scenario, at_min: float | None) -> _Moment:
    network = given if isinstance(given, Network) else given.network
    moment = _Moment(Topology.normal(network), given.generators, frozenset(own.name for own in given.generators))
    if at_min is None:
        return moment
    if not (isinstance(source, str | os.PathLike) and (Path(source) / "events.csv").is_file()):
        switching = make_case(given, CaseOptions(at_min=at_min)).topology().switching
        return moment._replace(topology=Topology(network, switching))
    from backfeed.simulator.record.files import read_record
    from backfeed.simulator.record.history import frames

    record = read_record(Path(source))
    if at_min >= (horizon_min := record.scenario.horizon_min):
        raise Place("option at_min").error(f"the run ends at minute {horizon_min:g}", "Give an earlier time.")
    (frame,) = frames(record, [at_min])
    running = frozenset(name for name, (state, _) in frame.generators.items() if state in ("running", "ready"))
    return _Moment(Topology(network, frame.topology.switching), given.generators, running)


def _switched(topology: Topology, lines: Mapping[Action, Iterable[str]]) -> Topology:
    findings, known = Findings(), topology.network.line_index
    named = {action: [names] if isinstance(names, str) else list(map(str, names)) for action, names in lines.items()}
    for action, names in named.items():
        for name in names:
            if name not in known:
                findings.unknown(Place(f"option {action}_lines"), "line", name, known, "Name a line of the network.")
            elif action == "close" and name in named["open"]:
                findings.add(
                    Place("option close_lines"), f"line {name!r} is to be opened too", "Choose one of the two."
                )
            else:
                topology = topology.after(Operation(action, "line", name))
    findings.raise_any()
    return topology


def _by_bus(network: Network, values: Array) -> dict[str, float | None]:
    return {bus.id: v if math.isfinite(v) else None for bus, v in zip(network.buses, values.tolist(), strict=True)}
