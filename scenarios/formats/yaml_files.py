"""YAML read with every value kept as the text that was typed, and with its line number.

So `9:30` is no number, `no` is no boolean and the id `010` keeps its zero. No tag is ever constructed.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.formats.validation import KeyPath, key_text
from backfeed.scenarios.problems import Findings, Place

MAX_BYTES = 2 * 2**20
MAX_DEPTH = 20
MAX_VALUES = 500_000  # aliases can make a small file expand without end
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d\d0")  # as a decimal, its last digit would be needless
_AMOUNT = re.compile(r"cost|budget|customers|years$|storms$|(?<!_)_(?:kw|kva|kvar|kwh|mva|min|a)$")
_CORE_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {_CORE_TAG + kind for kind in ("str", "int", "float", "bool", "null", "timestamp", "map", "seq", "value")}


class YamlFile:
    def __init__(self, path: Path, findings: Findings, text: str | None = None) -> None:
        """`text` stands in for what the file holds."""
        self.path, self._findings = path, findings
        self._lines: dict[KeyPath, int] = {}
        self._count = 0
        self.text = read_text(path, findings, MAX_BYTES) if text is None else text
        root = self._compose(self.text.replace("\u00a0", " "))
        if not isinstance(root, MappingNode):
            raise Place(path).error("this is not a scenario", "Write lines such as 'format: 1' and 'network: FOLDER'.")
        self.data: dict[str, Any] = self._convert(root, ())

    def place(self, keys: KeyPath) -> Place:
        name = key_text(keys)
        while keys and keys not in self._lines:
            keys = keys[:-1]
        return Place(self.path, f"line {self._lines[keys]}, {name}" if keys else name)

    def respell(self, spellings: Mapping[str, str]) -> None:
        """Replace these texts, as keys and as values."""

        def respelt(value: Any) -> Any:
            if isinstance(value, dict):
                return {respelt(key): respelt(own) for key, own in value.items()}
            return [respelt(own) for own in value] if isinstance(value, list) else spellings.get(value, value)

        self.data = respelt(self.data)

    def _compose(self, text: str) -> Node | None:
        if re.search(r"(?:[\[{]\s*){100}|(?:- ){100}", text):  # the parser would take minutes to find that out
            raise Place(self.path).error("it is nested too deeply", f"Keep to {MAX_DEPTH} levels.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return YAML(typ="safe", pure=True).compose(text)
        except RecursionError:
            raise Place(self.path).error("it is nested too deeply", f"Keep to {MAX_DEPTH} levels.") from None
        except (YAMLError, AssertionError) as error:
            mark = getattr(error, "problem_mark", None)
            place = Place(self.path, f"line {mark.line + 1}, column {mark.column + 1}" if mark else "")
            cause = getattr(error, "problem", None) or str(error).splitlines()[0]
            mend = "Check the brackets, quotes and indentation there (spaces, not tabs)."
            raise place.error(f"this is not valid YAML ({cause})", mend) from None

    def _convert(self, node: Node, keys: KeyPath) -> Any:
        self._count += 1
        if len(keys) > MAX_DEPTH or self._count > MAX_VALUES:
            cause = f"it expands to more than {MAX_DEPTH} levels or {MAX_VALUES:,} values"
            raise self.place(keys[:1]).error(cause, "Look for an alias that repeats itself.")
        if str(node.tag) not in _PLAIN_TAGS:
            raise self.place(keys).error(f"the tag {node.tag} is not allowed", "Write a plain value.")
        if isinstance(node, ScalarNode):
            if _IN_THOUSANDS.fullmatch(node.value) and any(_AMOUNT.search(str(key)) for key in keys[-2:]):
                mend = "If that is wrong, write it with no thousands separator."
                self._findings.warn(self.place(keys), f"{node.value!r} is read as {float(node.value):g}", mend)
            return None if str(node.tag) == _CORE_TAG + "null" else node.value
        if isinstance(node, MappingNode):
            return self._convert_mapping(node, keys)
        for position, item in enumerate(node.value):
            self._lines[(*keys, position)] = item.start_mark.line + 1
        return [self._convert(item, (*keys, position)) for position, item in enumerate(node.value)]

    def _convert_mapping(self, node: MappingNode, keys: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            place = Place(self.path, f"line {key.start_mark.line + 1}")
            if not isinstance(key, ScalarNode):
                raise place.error("a key must be a single name", "Give each name an entry of its own.")
            if key.value in own:
                raise place.error(f"the key {key.value!r} appears twice", "Keep one, or join the two.")
            self._lines[(*keys, key.value)] = key.start_mark.line + 1
            converted = self._convert(value, (*keys, key.value))
            if str(key.tag) != _CORE_TAG + "merge":
                own[key.value] = converted
                continue
            for source in converted if isinstance(converted, list) else [converted]:
                if not isinstance(source, dict):
                    raise place.error("only mappings can be merged with <<", "Point the alias at key: value pairs.")
                merged = source | merged
        return merged | own
