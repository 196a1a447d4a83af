"""What a page may change in a scenario, as changes to the text of its file."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any, Literal

from backfeed.scenarios.files.extending import REMOVED, ScenarioFile, name_key
from backfeed.scenarios.files.network.folders import FORMAT_FILE, read_network_tables, write_unchecked
from backfeed.scenarios.files.network.rows import PLURALS
from backfeed.scenarios.files.profile_files import write_profiles
from backfeed.scenarios.files.scenario_files import network_path
from backfeed.scenarios.formats.folders import new_file, new_folder
from backfeed.scenarios.model.scenario import DEFAULT_REPAIR_MIN, Scenario
from backfeed.scenarios.problems import Findings, Place
from backfeed.workbench.folder import unused
from backfeed.workbench.yaml_text import NULL, YamlText

MOST_IN_THE_SCENARIO = 500  # more elements than this are changed in a copy of the network
WIND_SHARES = (0, 0.25), (60, 0.6), (180, 1), (300, 0.6), (360, 0)  # by minute, of a made-up storm's peak
Listed = Literal["faults", "work", "generators", "batteries", "crews", "new_ties"]


@dataclass(frozen=True, kw_only=True)
class Change:
    """`values` are as they were typed. None takes a key out, so that its default holds."""

    do: Literal["set", "set_item", "remove_item", "add", "set_elements", "storm"]
    keys: tuple[str, ...] = ()  # of the block that is set
    list: Listed | None = None
    item: int | str | None = None  # a fault's position, or a name
    kind: Literal["bus", "line"] = "line"
    ids: tuple[str, ...] = ()
    values: dict[str, Any] = field(default_factory=dict)


class Editor:
    def __init__(self, file: ScenarioFile, scenario: Scenario) -> None:
        self.file, self.scenario, self.text = file, scenario, YamlText(file.text)
        self.made: list[Path] = []  # new files and folders, which must go if the change is refused

    def apply(self, change: Change) -> None:
        does: Mapping[str, Callable[[Change], None]] = {
            "set": lambda own: self._set(own.keys, own.values),
            "set_item": self._set_item,
            "remove_item": self._remove_item,
            "add": self._add,
            "set_elements": self._set_elements,
            "storm": self._storm,
        }
        does[change.do](change)

    def take_back(self) -> None:
        for path in self.made:
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _inherited(self, *keys: str) -> Any:
        found: Any = self.file.base.data if self.file.base else None
        for key in keys:
            found = found.get(key) if isinstance(found, dict) else None
        return found

    def _set(self, keys: tuple[str, ...], values: Mapping[str, Any]) -> None:
        for key, value in values.items():
            path = *keys, *key.split(".")
            self.text.set(path, NULL if value is None and self._inherited(*path) is not None else value)

    def _items(self, change: Change) -> tuple[str, int, dict[str, Any] | None]:
        """The list's key, the item's position in this file's own list, and the item as the base has it."""
        key = change.list or "faults"
        inherited, naming = self._inherited(key) or [], name_key(key)
        if key == "faults":  # they have no names, so a variant that changes one lists them all
            if self.text.get((key,)) is None and inherited:
                self.text.set((key,), inherited)
            count = len(self.file.data.get(key) or ())
            if change.do != "add" and change.item not in range(count):
                raise Place(self.file.path).error("there is no such fault", "Open the file again.")
            return key, count if change.do == "add" else int(change.item or 0), None
        own = self.text.get((key,))
        if own == [] and inherited:  # it has none of its base's, and that must stay so
            self.text.set((key,), own := [{naming: item[naming], REMOVED: True} for item in inherited])
        names = [item.get(naming) for item in own or ()]
        position = names.index(change.item) if change.item in names else len(names)
        return key, position, next((item for item in inherited if item.get(naming) == change.item), None)

    def _set_item(self, change: Change) -> None:
        key, position, inherited = self._items(change)
        if inherited and name_key(key) in change.values:
            cause = "this name is given in the scenario that this one extends"
            raise Place(self.file.path, name_key(key)).error(cause, "Change it there.")
        if self.text.get((key, position)) is None:
            self.text.set((key, position), {name_key(key): change.item})
        for name, value in change.values.items():
            is_given = inherited and inherited.get(name.split(".")[0]) is not None
            self.text.set((key, position, *name.split(".")), NULL if value is None and is_given else value)

    def _remove_item(self, change: Change) -> None:
        key, position, inherited = self._items(change)
        self.text.set((key, position), inherited and {name_key(key): change.item, REMOVED: True})
        if key != "faults" and self.text.get((key,)) == []:
            self.text.set((key,), None)

    def _add(self, change: Change) -> None:
        key, position, _ = self._items(change)
        taken = {item.get(name_key(key)) for item in self._inherited(key) or ()}
        self.text.set((key, position), new_item(self.scenario, change, taken))

    def _set_elements(self, change: Change) -> None:
        plural, ties = PLURALS[change.kind], {own.get("line") for own in self.file.data.get("new_ties") or ()}
        ids = list(dict.fromkeys(filter(None, (_row_id(self.scenario, change.kind, own) for own in change.ids))))
        in_scenario = {*(self.file.data.get(plural) or ()), *ties}
        if len(ids) > MOST_IN_THE_SCENARIO:
            self._copy_network(change.kind, {own for own in ids if own not in in_scenario}, change.values)
            ids = [own for own in ids if own in in_scenario]
        for own in ids:
            if change.kind == "line" and own in ties:
                self._set_item(Change(do="set_item", list="new_ties", item=own, values=change.values))
            else:
                self._set((plural, own), change.values)

    def _copy_network(self, kind: str, ids: set[str], values: Mapping[str, Any]) -> None:
        """The network that it named stays as it is, for other scenarios and for undoing."""
        findings, folder = Findings(), self.file.path.parent
        tables = read_network_tables(network_path(self.file, self.file.data["network"]), findings)
        for cells in (own for own in getattr(tables, PLURALS[kind]).rows.values() if own.get(kind) in ids):
            cells.update(values)
        target = folder / unused(folder, f"{self.file.path.stem}-network", "")
        with new_folder(target) as draft:
            write_unchecked(tables, draft)
            if tables.crs:
                with (draft / FORMAT_FILE).open("a", encoding="utf-8") as file:
                    file.write(f"crs: {tables.crs!r}\n")
            if tables.profiles:
                write_profiles(tables.profiles(findings), draft / "profiles.csv")
        self.made.append(target)
        self.text.set(("network",), target.name)

    def _storm(self, change: Change) -> None:
        """A made-up wind with a `peak_m_s`, or a `wind` or `track` file."""
        folder, values = self.file.path.parent, {key: change.values.get(key) for key in ("wind", "track")}
        if isinstance(peak_m_s := change.values.get("peak_m_s"), int):
            rows = "".join(f"{time_min},{share * peak_m_s:g}\n" for time_min, share in WIND_SHARES)
            target = folder / f"{unused(folder, f'wind-{peak_m_s}', '.csv')}.csv"
            with new_file(target) as draft:
                draft.write_text(f"time_min,speed_m_s\n{rows}", "utf-8")
            self.made.append(target)
            values = {"wind": target.name, "track": None, "speeds": "mean"}
        has_curves = bool((self.file.data.get("weather") or {}).get("fragility"))
        self._set(("weather",), values | ({} if has_curves else {"fragility": "default"}))
        if self.scenario.horizon_min < 1440:
            self._set((), {"horizon_min": 1440})


def new_item(scenario: Scenario, change: Change, taken: set[Any]) -> dict[str, Any]:
    """With values that will do until the user gives others."""
    known = scenario.network.line_index if change.kind == "line" else scenario.network.bus_index
    if not change.ids or any(own not in known for own in change.ids):
        raise Place("workbench").error(f"there is no such {change.kind}", "Select one on the map.")
    first = change.ids[0]
    records: tuple[Any, ...] = (*scenario.all_units, *scenario.crews, *scenario.work)
    place: dict[str, Any] = {change.kind: _row_id(scenario, change.kind, first) or first}
    taken = {*taken, *scenario.network.line_index, *(own.name for own in records)}

    def named(stem: str) -> str:
        return next(name for k in range(1, len(taken) + 2) if (name := f"{stem}{k}") not in taken)

    if change.list == "faults":
        is_source = change.kind == "bus" and scenario.network.bus(first).source
        repair_min = min(DEFAULT_REPAIR_MIN, scenario.horizon_min / 2)
        return ({"source": first} if is_source else place) | {"at_min": 0, "repair_min": f"{repair_min:g}"}
    if change.list == "work":
        at_min, duration_min = (f"{min(own, scenario.horizon_min / 3):.0f}" for own in (120, 240))
        return {"name": named("job"), **place, "at_min": at_min, "duration_min": duration_min}
    if change.list == "new_ties":
        return {"line": named("tie"), "from_bus": first, "to_bus": change.ids[-1], **_like_the_others(scenario, first)}
    if change.list == "crews":
        return {"name": named("Crew"), "depot": first}
    unit = {"bus": first, "p_max_kw": 500, "grid_forming": True}
    if change.list == "batteries":
        return {"name": named("Battery"), **unit, "energy_kwh": 1000}
    return {"name": named("Generator"), **unit, "start_up_min": 10}


def _like_the_others(scenario: Scenario, bus: str) -> dict[str, str]:
    """The middle values of the lines at that voltage."""
    network, base_kv = scenario.network, scenario.network.bus(bus).base_kv
    lines = [own for own in network.lines if own.r_ohm and not own.tap_ratio]
    lines = [own for own in lines if network.bus(own.to_bus).base_kv == base_kv]
    given = {key: [*filter(None, (getattr(own, key) for own in lines))] for key in ("r_ohm", "x_ohm", "max_a")}
    given |= {"length_km": [own.length_km for own in lines if own.length_km]}
    return {"r_ohm": "0.1", "x_ohm": "0.1"} | {key: f"{median(own):.4g}" for key, own in given.items() if own}


def _row_id(scenario: Scenario, kind: str, name: str) -> str | None:
    """A manual switch at a line's far end, and the point behind it, have no rows of their own."""
    network = scenario.network
    if kind == "bus":
        return None if name in network.bus_index and network.bus(name).part_of and name.endswith(".to") else name
    line = network.line(name) if name in network.line_index else None
    return name.rpartition(" at ")[0] if line and line.part_of and name.endswith(f" at {line.from_bus}") else name


def relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()
