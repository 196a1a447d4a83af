"""Changes a YAML text. Its comments stay, and so does the spelling of every value that is not changed."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.tokens import CommentToken

from backfeed.scenarios.formats.validation import KeyPath

NULL = object()  # as a value: it writes null, where None takes the key out
_RESOLVER = YAML().resolver
_BARE = re.compile(r"(?!(?i:null|yes|no|on|off|y|n)$)(?:[^\W\d]|-?(?:0$|0\.|[1-9]))[\w./-]*(?: [\w./-]+)*|0")


class YamlText:
    def __init__(self, text: str) -> None:
        self._root, self._comments = YAML().compose(text), list(_comments(text))

    def __str__(self) -> str:
        """A comment that belonged to something that is gone moves to the end."""
        writer = YAML()
        writer.width = 4096
        writer.indent(mapping=2, sequence=4, offset=2)
        writer.serialize(self._root, written := io.StringIO())
        text, lost = written.getvalue(), self._comments.copy()
        for comment in (own for own in _comments(text) if own in lost):
            lost.remove(comment)
        return text + "".join(f"{comment}\n" for comment in lost)

    def get(self, keys: KeyPath) -> Any:
        """What the text itself has there, as plain data, or None."""
        node: Node | None = self._root
        for key in keys:
            node = node and _child(node, key)
        return node and _plain(node)

    def set(self, keys: KeyPath, value: Any) -> None:
        """What leads there is made. A position one past a list's end adds to it."""
        self._set(self._root, keys, value, depth=0)

    def _set(self, parent: Node, keys: KeyPath, value: Any, depth: int) -> None:
        key, child = keys[0], _child(parent, keys[0])
        if keys[1:] and not isinstance(child, SequenceNode if isinstance(keys[1], int) else MappingNode):
            if value is None:
                return
            _put(parent, key, child := self._node([] if isinstance(keys[1], int) else {}, depth + 1))
        if keys[1:] and isinstance(child, SequenceNode | MappingNode):
            child.flow_style = child.flow_style if child.value else depth > 0  # an empty one could only be [] or {}
            self._set(child, keys[1:], value, depth + 1)
            if not child.value and isinstance(child, MappingNode):
                _put(parent, key, None)
        else:
            _put(parent, key, None if value is None else self._node(value, depth + 1))

    def _node(self, value: Any, depth: int) -> Node:
        """Blocks are written a line to an entry, and each entry on its one line."""
        if isinstance(value, Mapping):
            pairs = [(self._node(key, 0), self._node(own, depth + 1)) for key, own in value.items()]
            return MappingNode("tag:yaml.org,2002:map", pairs, flow_style=depth > 1)
        if isinstance(value, list | tuple):
            items = [self._node(own, depth + 1) for own in value]
            return SequenceNode("tag:yaml.org,2002:seq", items, flow_style=depth > 1)
        return _scalar(value)


def _scalar(value: Any) -> ScalarNode:
    text = "null" if value is NULL else str(value).lower() if isinstance(value, bool) else str(value)
    if value is NULL or _BARE.fullmatch(text):
        return ScalarNode(_RESOLVER.resolve(ScalarNode, text, (True, False)), text)
    return ScalarNode("tag:yaml.org,2002:str", text, style='"')


def _child(parent: Node, key: str | int) -> Node | None:
    if isinstance(parent, MappingNode):
        return next((node for name, node in parent.value if name.value == key), None)
    is_there = isinstance(parent, SequenceNode) and isinstance(key, int) and key < len(parent.value)
    return parent.value[key] if is_there else None


def _put(parent: Node, key: str | int, node: Node | None) -> None:
    if node and (old := _child(parent, key)) and isinstance(old, ScalarNode) and isinstance(node, ScalarNode):
        node.comment = old.comment
    if isinstance(key, int):
        parent.value[key : key + 1] = [node] if node else []
        return
    at = next((k for k, (name, _) in enumerate(parent.value) if name.value == key), len(parent.value))
    name = parent.value[at][0] if at < len(parent.value) else _scalar(key)
    parent.value[at : at + 1] = [(name, node)] if node else []


def _plain(node: Node) -> Any:
    if isinstance(node, MappingNode):
        return {name.value: _plain(own) for name, own in node.value}
    return [_plain(own) for own in node.value] if isinstance(node, SequenceNode) else node.value


def _comments(text: str) -> Iterator[str]:
    def within(held: Any) -> Iterator[CommentToken]:
        for own in held if isinstance(held, list) else ():
            yield from [own] if isinstance(own, CommentToken) else within(own)

    tokens = {id(own): own for token in YAML().scan(text) for own in within(token.comment)} if "#" in text else {}
    lines = (line.strip() for own in tokens.values() for line in own.value.splitlines())
    return (line for line in lines if line.startswith("#"))
