"""The Python face of the fault calculation."""

from __future__ import annotations

import threading
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from backfeed.grid.compiled.shared import share
from backfeed.grid.elements import Generator
from backfeed.grid.network import Network
from backfeed.grid.protection.currents.records import BUS_NODES, GREATEST, NO_ROOT, SOURCE, WEAKEST
from backfeed.grid.protection.currents.survey import survey
from backfeed.grid.protection.currents.tables import checks_of, make_tables
from backfeed.grid.protection.readings import Levels, Readings
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching

BOUNDLESS_PU = 1e5  # a current above this, from a source of no known strength, says nothing


class FaultSolver:
    """It serves any switching, and works out again only the connected parts that differ from the last one.

    `running` names the generators that are connected, and follow.
    """

    def __init__(self, network: Network, generators: Sequence[Generator], set_v_pu: Array | float = 0.0) -> None:
        """With `set_v_pu`, each bus has that voltage before its fault, whatever the sources give."""
        self.network, self._names = network, [generator.name for generator in generators]
        self.tables = t = make_tables(network, generators)
        t.places["set_v"] = set_v_pu
        self._shared, self._lock = share(t), threading.Lock()
        self._last: Readings | None = None  # of the state that the tables hold
        self._lines, self._guarded = t.devices["line"][t.devices["line"] >= 0], np.flatnonzero(t.units["device"] >= 0)

    def levels(self, switching: Switching, running: Collection[str], is_weakest: bool = False) -> Levels:
        with self._lock:
            self._last = None
            self._survey(switching, running, WEAKEST if is_weakest else GREATEST, is_whole=True)
            places = np.array(self.tables.places)
        is_told = (places["slot"] >= 0) & (places["is_known"] | (np.fmax(places["i2"], places["i1"]) < BOUNDLESS_PU))
        return Levels(
            *(np.where(is_told & (places[k] > 0), places[k] * places["base_a"], np.nan) for k in ("i3", "i2", "i1"))
        )

    def impedances_pu(self, buses: Array, is_weakest: bool) -> tuple[Array, Array]:
        """Of the normal network as these buses see it, in the positive and the zero sequence. The last may be 0."""
        self.levels(Switching.normal(self.network), (), is_weakest)
        t = self.tables
        z_pu = t.impedances[t.bus_entries.reshape(-1, BUS_NODES, BUS_NODES)[buses]]
        if not self.network.phasing:
            return z_pu[:, 0, 0], z_pu[:, 1, 1]
        own, mutual = z_pu[:, [0, 1, 2], [0, 1, 2]].mean(axis=1), z_pu[:, [0, 1, 2], [1, 2, 0]].mean(axis=1)
        return own - mutual, own + 2 * mutual

    def readings(self, switching: Switching, running: Collection[str]) -> Readings:
        with self._lock:
            last, self._last = self._last, None  # so that an interruption leaves nothing half done
            buses = self._survey(switching, running, checks_of(self.tables), is_whole=last is None)
            self._last = self._revised(last or self._blank(), buses)
            return self._last

    @cached_property
    def _device_names(self) -> list[str]:
        lines = self.network.lines
        return [f"line {lines[k].id}" for k in self._lines] + [f"generator {self._names[g]}" for g in self._guarded]

    @cached_property
    def _settings(self) -> Array:
        """By device, and then for none: its amperes to a unit, and its two pick-ups."""
        t = self.tables
        base_a = np.append(self.network.devices.base_a[self._lines], t.places["base_a"][t.units["bus"][self._guarded]])
        return np.array([np.append(own, np.nan) for own in (base_a, t.devices["pickup"], t.devices["earth_pickup"])])

    def _blank(self) -> Readings:
        reach, seen_a, pickup_a = np.zeros((3, len(self.network.buses)))
        seen_by, kind = np.zeros((2, len(reach)), np.int32)
        return Readings(reach, np.zeros(0), seen_a, seen_by, kind, pickup_a, self._device_names)

    def _revised(self, last: Readings, buses: Array) -> Readings:
        places, breakers = self.tables.places, self.tables.breakers
        reach, duty_a = places["reach"][buses], np.zeros(len(self.network.lines))
        duty_a[breakers["line"]] = breakers["duty_a"]
        seen_by = np.where(np.isfinite(reach), places["seen_by"][buses], -1)
        base_a, phase_pu, earth_pu = self._settings[:, seen_by]

        def put(whole: Array, values: Array) -> Array:
            whole = whole.copy()
            whole[buses] = values
            return whole

        return last._replace(
            reach=put(last.reach, reach),
            duty_a=duty_a,
            seen_a=put(last.seen_a, places["seen"][buses] * base_a),
            seen_by=put(last.seen_by, seen_by),
            kind=put(last.kind, places["shot"][buses] // 3 * (seen_by >= 0)),
            pickup_a=put(last.pickup_a, np.where(places["is_by_earth_element"][buses], earth_pu, phase_pu) * base_a),
        )

    def _survey(self, switching: Switching, running: Collection[str], wanted: int, is_whole: bool) -> Array:
        """Gives the buses that it has worked out."""
        t, network, arrays = self.tables, self.network, self.network.arrays
        closed, roots = switching.closed_lines(network), np.where(switching.feeding_sources(network), SOURCE, NO_ROOT)
        for name, bus in switching.formers:
            roots[network.bus_index[bus]] = self._names.index(name)
        follows = np.array([name in running and switching.is_open("generator", name) for name in self._names], bool)
        is_changed, lines = (roots != t.places["root"]) | is_whole, np.flatnonzero(closed != t.closed)
        is_changed[arrays.from_bus[lines]] = is_changed[arrays.to_bus[lines]] = True
        is_changed[t.units["bus"][follows != t.units["is_running"]]] = True
        seeds = np.flatnonzero(is_changed)
        t.closed[:], t.places["root"][seeds], t.units["is_running"] = closed, roots[seeds], follows
        t.seeds[: len(seeds)], t.status["seed_count"] = seeds, len(seeds)
        survey(self._shared, wanted)
        return t.surveyed[: t.status[0].surveyed_count]
