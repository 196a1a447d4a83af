"""A scenario file that `extends` another states only its differences."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from backfeed.scenarios import examples
from backfeed.scenarios.formats.text_files import find_file
from backfeed.scenarios.formats.validation import KeyPath
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Findings, Place

EXTENDS, REMOVED, MOST_BASES = "extends", "removed", 20
FILE_KEYS = {(): ("network", "profiles", "travel"), ("weather",): ("wind", "track", "flood")}


def name_key(list_key: object) -> str:
    """The key by which the items of that list are known, if they have it."""
    return "line" if list_key == "new_ties" else "name"


class ScenarioFile(YamlFile):
    """Its `data` are those of its bases too, and `place` leads to the file that gave a value."""

    def __init__(self, path: Path, findings: Findings, text: str | None = None, below: tuple[Path, ...] = ()) -> None:
        self.base: ScenarioFile | None = None
        self._origins: dict[KeyPath, tuple[bool, KeyPath]] = {}  # whether it is the base's, and its keys there
        super().__init__(path, findings, text)  # which asks for places, if it refuses a value
        if (name := self.data.pop(EXTENDS, None)) is not None:
            self.base = ScenarioFile(self._base_path(name, below), findings, below=(*below, path.resolve()))
            self.data = self._merged(_seen_from(path.parent, self.base), self.data, (), (), ())

    def place(self, keys: KeyPath) -> Place:
        count = next((k for k in range(len(keys), 0, -1) if keys[:k] in self._origins), 0)
        is_inherited, first = self._origins.get(keys[:count], (False, ()))
        keys = *first, *keys[count:]
        return self.base.place(keys) if is_inherited and self.base else super().place(keys)

    def _base_path(self, name: object, below: tuple[Path, ...]) -> Path:
        place = self.place((EXTENDS,))
        if not isinstance(name, str):
            raise place.error("a scenario can extend only one other", "Give the name of one file.")
        path = find_file(self.path.parent, f"{name}/scenario.yaml", name) or examples.scenario_file(name)
        if path is None or not path.is_file():
            raise place.error(f"there is no scenario {name!r}", "Give a file, relative to this one, or an example.")
        if path.resolve() in (*below, self.path.resolve()) or len(below) == MOST_BASES:
            cause = f"the scenarios extend each other in a circle, or more than {MOST_BASES} deep"
            raise place.error(cause, "Let one of them name its network instead.")
        return path

    def _merged(self, base: Any, own: Any, keys: KeyPath, base_keys: KeyPath, own_keys: KeyPath) -> Any:
        """Mappings merge by key, and lists of named things by name. Anything else is replaced."""
        is_mapping = isinstance(base, dict) and isinstance(own, dict)
        earlier, later = (_entries(values, name_key(keys[-1:] and keys[-1])) for values in (base, own))
        for name, (k, item) in later.items() if isinstance(own, list) else ():
            if name not in earlier and _is_taken_out(item, is_named=True):
                mend = f"It has {some(map(str, earlier))}." if earlier else "Leave this entry out."
                raise super().place((*own_keys, k)).error(f"the base has no {name!r} to remove", mend)
        if not (is_mapping or (earlier and later and isinstance(base, list) and isinstance(own, list))):
            return own
        merged: dict[Any, Any] = {}
        for name in earlier | later:
            at = (*keys, name if is_mapping else len(merged))
            base_key, inherited = earlier.get(name, ("", None))
            if name not in later:
                merged[name], self._origins[at] = inherited, (True, (*base_keys, base_key))
            elif not _is_taken_out(value := later[name][1], is_named=not is_mapping and name in earlier):
                self._origins[at] = False, (inner := (*own_keys, later[name][0]))
                merged[name] = self._merged(inherited, value, at, (*base_keys, base_key), inner)
        return merged if is_mapping else list(merged.values())


def _entries(values: object, key: str) -> dict[Any, tuple[str | int, Any]]:
    """By name: the key or the position, and the value. An item whose name comes twice stays, to be refused later."""
    if isinstance(values, dict):
        return {name: (name, value) for name, value in values.items()}
    found: dict[Any, tuple[str | int, Any]] = {}
    for k, item in enumerate(values if isinstance(values, list) else ()):
        if not (isinstance(item, dict) and isinstance(item.get(key), str)):
            return {}
        found[k if item[key] in found else item[key]] = k, item
    return found


def _is_taken_out(value: Any, is_named: bool) -> bool:
    return value is None or (is_named and str(value.get(REMOVED)).lower() in ("true", "yes", "1"))


def _seen_from(folder: Path, base: ScenarioFile) -> dict[str, Any]:
    """Its data, with the files that it names as they are found from another folder."""
    for keys, names in FILE_KEYS.items() if folder.resolve() != base.path.parent.resolve() else ():
        block = base.data.get(keys[0]) if keys else base.data
        for key in names if isinstance(block, dict) else ():
            assert isinstance(block, dict)
            if isinstance(block.get(key), str) and (found := find_file(base.path.parent, block[key])):
                is_near = found.resolve().drive == folder.resolve().drive
                block[key] = os.path.relpath(found.resolve(), folder.resolve()) if is_near else str(found.resolve())
    return base.data
