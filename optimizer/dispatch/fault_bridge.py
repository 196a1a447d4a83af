"""Lets the search check a feeder's protection, by the network's own fault calculation. Importing this compiles it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.checks.envelope import RATING_SLACK
from backfeed.grid.compiled.addresses import directory, listed
from backfeed.grid.compiled.decorators import by_address, inner
from backfeed.grid.compiled.shared import address_of, share
from backfeed.grid.compiled.structs import Index, Struct, Structs, copied
from backfeed.grid.elements import Generator
from backfeed.grid.flow.sweep import Link, Slot
from backfeed.grid.network import Network
from backfeed.grid.protection.currents.area import cut_out, places_in
from backfeed.grid.protection.currents.records import NO_ROOT, Tables, tables_at
from backfeed.grid.protection.currents.survey import survey
from backfeed.grid.protection.currents.tables import checks_of, laid_out, make_tables
from backfeed.grid.protection.limits import ProtectionLimits
from backfeed.grid.quantities import Array
from backfeed.optimizer.dispatch.records import OUT_OF_REACH, OVER_DUTY, Follower, Guard

FLOOR_PU = 0.01  # the excess of a breach where there is no load
REMEMBERED_STATES = 2**14
WHOLE_SHARE = 0.5  # of the buses: a larger area takes more memory if it is cut out
ALLOWED = RATING_SLACK / 10
_MIXER = 0x2545F4914F6CDD1D  # any large odd number


class Joint(Struct):
    """What an edge is in the network."""

    key: int  # random bits
    line: Index  # -1 for an incomer
    root: Index  # what an incomer makes of its bus
    bus: Index  # that it leads to


class Answer(Struct):
    key: int
    excess: float
    kind: Index
    at: Index


class Parts(NamedTuple):
    """The feeder's own tables at their whole length, and their places in the network."""

    slots: Structs[Slot]
    links: Structs[Link]
    units: Structs[Follower]
    joints: Structs[Joint]  # by edge
    node_bus: Array
    line_edge: Array


class FaultArea:
    """The fault calculation's tables for some buses. Bridges that are used on one thread may share it."""

    def __init__(
        self, network: Network, generators: Sequence[Generator], limits: ProtectionLimits, buses: Array
    ) -> None:
        if len(buses) > WHOLE_SHARE * len(network.buses):
            t, buses, lines = (
                make_tables(network, generators),
                np.arange(len(network.buses)),
                np.arange(len(network.lines)),
            )
        else:
            t, lines = cut_out(laid_out(network, tuple(generators)), buses)
        t.places["goal"] = limits.reach[buses] * (1 - ALLOWED)
        self.buses, self.lines, self.most_duty_a = buses, lines, limits.duty_a[lines] * (1 + ALLOWED)
        self.shared, self.checks = share(t), checks_of(laid_out(network, tuple(generators)))
        self.unit_of = {generator.name: number for number, generator in enumerate(generators)}


class FaultBridge:
    """Keep it for as long as its `record` is in use, since that holds only addresses."""

    def __init__(self, area: FaultArea, generators: Sequence[Generator], parts: Parts) -> None:
        self.area, joints = area, copied(parts.joints)
        units = np.array([area.unit_of[generator.name] for generator in generators], dtype=np.int64)
        forms = (joints["line"] < 0) & (joints["root"] >= 0)
        joints["root"][forms] = units[joints["root"][forms]]
        joints["line"], joints["bus"] = places_in(area.lines, joints["line"]), places_in(area.buses, joints["bus"])
        parts = parts._replace(
            joints=joints, node_bus=places_in(area.buses, parts.node_bus), line_edge=parts.line_edge[area.lines]
        )
        guard = Guard.table(1, function=_cross.address, checks=area.checks)
        self._tables = *parts, guard, area.most_duty_a, Answer.table(REMEMBERED_STATES), units
        self._directory = directory(self._tables)
        guard["directory"], guard["survey_tables"] = self._directory.ctypes.data, address_of(area.shared)
        self.record = guard[0]


_SLOT, _LINK, _UNIT, _JOINT, _GUARD, _ANSWER = (kind.dtype for kind in (Slot, Link, Follower, Joint, Guard, Answer))
_INT, _FLOAT = np.dtype(np.int64), np.dtype(float)


@inner
def _put_edge(t: Tables, joint: Joint, is_on: bool) -> None:
    if joint.line >= 0:
        t.closed[joint.line] = is_on
        return
    if is_on and t.places[joint.bus].root == NO_ROOT:
        t.seeds[t.status[0].seed_count] = joint.bus
        t.status[0].seed_count += 1
    t.places[joint.bus].root = joint.root if is_on else NO_ROOT


@inner
def _put(t: Tables, parts: Parts, units: Array, is_on: bool) -> None:
    t.status[0].seed_count = 0
    for slot in parts.slots:
        if slot.parent >= 0:
            _put_edge(t, parts.joints[slot.edge], is_on)
    for link in parts.links:
        _put_edge(t, parts.joints[link.edge], is_on)
    for unit in parts.units:
        t.units[units[unit.generator]].is_running = is_on


@inner
def _key(parts: Parts) -> int:
    """Fault currents do not depend on the load, so many of the search's states share an answer."""
    key = 1
    for slot in parts.slots:
        key ^= parts.joints[slot.edge].key if slot.parent >= 0 else 0
    for link in parts.links:
        key ^= parts.joints[link.edge].key
    for unit in parts.units:
        key = (key + unit.generator + 1) * _MIXER
    return key


@inner
def _measure(t: Tables, parts: Parts, most_duty_a: Array, answer: Answer) -> None:
    """The excess is the load that is out of reach, so that the search is drawn to leave that out."""
    answer.excess, worst = 0.0, 0.0
    for slot in parts.slots:
        place = t.places[parts.node_bus[slot.node]]
        if slot.parent >= 0 and place.reach < place.goal:
            answer.excess += FLOOR_PU + abs(slot.load.real)
            if 1 - place.reach / place.goal > worst:
                worst, answer.kind, answer.at = 1 - place.reach / place.goal, OUT_OF_REACH, slot.node
    for bus in t.surveyed[: t.status[0].surveyed_count]:
        for line in t.arc_edge[t.first_arc[bus] : t.first_arc[bus + 1]]:
            if t.breaker_of[line] >= 0 and t.breakers[t.breaker_of[line]].bus == bus:
                over = t.breakers[t.breaker_of[line]].duty_a / most_duty_a[line] - 1
                if over > 0:
                    answer.excess += FLOOR_PU + over
                    if over > worst:
                        worst, answer.kind, answer.at = over, OVER_DUTY, parts.line_edge[line]


@by_address
def _cross(address: int, mode: int) -> int:
    """Gives the work that it took, in passes over the feeder."""
    guard, answers, work = listed(address, 6, _GUARD)[0], listed(address, 8, _ANSWER), 0
    parts = Parts(
        listed(address, 0, _SLOT)[: guard.slot_count],
        listed(address, 1, _LINK)[: guard.link_count],
        listed(address, 2, _UNIT)[: guard.unit_count],
        listed(address, 3, _JOINT),
        listed(address, 4, _INT),
        listed(address, 5, _INT),
    )
    key = _key(parts)
    answer = answers[key >> 20 & (len(answers) - 1)]
    if answer.key != key:
        t, units = tables_at(guard.survey_tables), listed(address, 9, _INT)
        _put(t, parts, units, True)
        survey(t, guard.checks)
        work, answer.key = t.status[0].work, key
        _measure(t, parts, listed(address, 7, _FLOAT), answer)
        _put(t, parts, units, False)
    guard.excess, guard.kind, guard.at = answer.excess, answer.kind, answer.at
    return work
