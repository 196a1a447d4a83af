"""Carries out a sheet's tags, earths and permits, and holds the sheet to them."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Sequence

from simpy.events import ProcessGenerator

from backfeed.grid.blocks import blocks_of
from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.scenarios.files.safety_rows import SafetyRow
from backfeed.simulator.events.kinds import Noted, Safeguard, SafetyRuleBroken, SafetyStepTaken
from backfeed.simulator.order.names import Names
from backfeed.simulator.timing import Bell, Moment, Phase
from backfeed.simulator.world.world import World

UNDONE = {"untag": "tag", "unearth": "earth", "cancel_permit": "permit"}


class SafetyBook:
    """Each row waits for its time, and for the operations that stand before it."""

    def __init__(self, world: World, rows: Sequence[SafetyRow]) -> None:
        self.world, self._rows, self._done_count, self._operated = world, deque(rows), 0, Bell(world.env)
        self._standing = {action: Counter[tuple[str, str]]() for action in UNDONE.values()}
        self._earths_each = Counter[tuple[str, str]]()  # of the permits at a place, since two parties may share one
        self._is_guarded = any(row.event in ("tag", "earth") for row in rows)  # else it only gives the permits' times
        for row in (row for row in rows if row.job):
            world.permit_ticks[row.job] = NEVER
            world.cancel_ticks |= {row.job: ticks(row.time_min)} if row.event == "cancel_permit" else {}
        if rows:
            world.env.process(self._keep_time())

    def catch_up(self, operations: int = 0) -> None:
        """Take the steps that are due, now that so many more operations have had their turn."""
        self._done_count += operations
        while self._is_next_free and ticks(self._rows[0].time_min) <= self.world.now:
            self._take(self._rows.popleft())
        if operations and self._rows:
            self._operated.ring()

    def objection(self, operation: Operation, after: Topology) -> Safeguard | None:
        if operation.action == "close":
            dead = (site for site in self._sites("earth") if not site.is_fed(self.world.topology))
            if earthed := next((site for site in dead if site.is_fed(after)), None):
                return Safeguard("earths", str(earthed))
            if self._standing["tag"][operation.element, operation.id]:
                return Safeguard("tag")
        return None

    @property
    def _is_next_free(self) -> bool:
        return bool(self._rows) and self._rows[0].operations_before <= self._done_count

    def _keep_time(self) -> ProcessGenerator:
        world = self.world
        while self._rows:
            if self._is_next_free:
                yield Moment(world.env, max(ticks(self._rows[0].time_min), world.now), Phase.CHECK)
                self.catch_up()
            else:
                yield self._operated.rung

    def _sites(self, action: str) -> list[FaultSite]:
        return [FaultSite("line" if element == "line" else "bus", name) for element, name in +self._standing[action]]

    def _take(self, row: SafetyRow) -> None:
        world, key, standing = self.world, (row.element, row.id), self._standing[UNDONE.get(row.event, row.event)]
        if row.event in UNDONE and not standing[key]:
            world.log.add(Noted(f"'{row.event} {row.element} {row.id}' finds no {UNDONE[row.event]} there"))
            return
        was_guarded = [site for site in self._sites("permit") if row.event == "untag" and not self._untagged(site)]
        standing[key] += -1 if row.event in UNDONE else 1
        if row.event == "permit":
            self._earths_each[key] = -(-self._standing["earth"][key] // standing[key])
        if row.job and row.event == "permit":
            world.permit_ticks[row.job] = world.now
            world.changed.ring()
        elif not row.job:  # a job logs its own
            world.log.add(SafetyStepTaken(row.event, *key, row.purpose))
        if text := self._flaw(row, was_guarded):
            world.log.add(SafetyRuleBroken(*key, text))
        elif row.event == "permit" and 0 < self._earths_each[key] < len(Names(world.network).earthing_places(*key)):
            # Orders from earlier releases have one row for all the earths.
            world.log.add(Noted(f"{' '.join(key)} has a permit, though the order does not earth each of its ends"))

    def _flaw(self, row: SafetyRow, was_guarded: list[FaultSite]) -> str:
        world, key = self.world, (row.element, row.id)
        site = FaultSite("line" if row.element == "line" else "bus", row.id)
        match row.event:
            case "tag" if row.element != "bus" and not world.topology.switching.is_open(row.element, row.id):
                return "is tagged while it is closed"
            case "earth" | "permit" if site.is_fed(world.topology):
                return f"is {'earthed' if row.event == 'earth' else 'given a permit'} while it is live"
            case "permit" if self._is_guarded and (untagged := self._untagged(site)):
                return f"is given a permit, though {untagged}, which could make it live, has no tag"
            case "permit" if self._is_guarded and not self._standing["earth"][key]:
                return "is given a permit with no earths on"
            case "cancel_permit" if row.job and any(own.job == row.job for own in world.faults):
                return f"has its permit cancelled before {row.job} is done"
            case "unearth" if self._standing["earth"][key] < self._standing["permit"][key] * self._earths_each[key]:
                return "has its earths taken off while its permit stands"
            case "untag" if bare := [own for own in was_guarded if self._untagged(own)]:
                return f"has its tag taken off while the permit for {bare[0]} stands"
        return ""

    def _untagged(self, site: FaultSite) -> str:
        """A switch or a generator with no tag that could feed it, if there is any."""
        network, switching, tags = self.world.network, self.world.topology.switching, +self._standing["tag"]
        usable, is_source = self.world.topology.closed | network.arrays.switchable, network.arrays.is_source.copy()
        usable[[network.line_index[name] for element, name in tags if element == "line"]] = False
        is_source[[network.bus_index[name] for element, name in tags if element == "source"]] = False
        is_cut_off = site.element == "line" and not usable[network.line_index[site.id]]
        buses = site.touched_buses(network, switching) if is_cut_off else site.ends(network)
        joined, scenario = (
            network.arrays.graph.joined((network.bus_index[bus] for bus in buses), usable),
            self.world.scenario,
        )
        if (joined & is_source).any():
            around = blocks_of(network, switching).openings_for(site, ())
            return next((f"{own.element} {own.id}" for own in around if (own.element, own.id) not in tags), "a switch")
        units = (unit for unit in scenario.generators if not unit.is_background and joined[network.bus_index[unit.bus]])
        return next((f"generator {unit.name}" for unit in units if ("generator", unit.name) not in tags), "")
