"""The files that make up one export: a single file, or those of a folder or a zip. Each is known by its content."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from backfeed.scenarios.formats.confinement import within_reach
from backfeed.scenarios.formats.text_files import unicode_encoding
from backfeed.scenarios.problems import InputError, Place

MOST_BYTES, MOST_FILES, MOST_NESTING, HEAD_BYTES = 500 * 2**20, 1000, 2, 20_000
MOST_PACKING = 200  # real XML packs to a fiftieth at best
KINDS = {
    "cim": re.compile(r"<(?:\w+:)?RDF[\s>].*?(?:iec\.ch/TC57|ucaiug\.io|epri\.com/gmdm)", re.DOTALL),
    "cyme study": re.compile(r"<Cyme[\s>]"),
    "cyme text": re.compile(r"(?mi)^\s*CYME_VERSION\s*=|^\s*\[[\w ]+\]\s*^\s*FORMAT_\w+\s*="),
    "xml with entities": re.compile(r"<!ENTITY"),
}
UNREADABLE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError, ValueError)


class Member(NamedTuple):
    name: str  # for messages
    kind: str | None  # one of KINDS
    open: Callable[[], Any]
    most_bytes: int

    def read(self) -> bytes:
        with refusing(self.name), self.open() as file:
            if len(data := file.read(self.most_bytes + 1)) > self.most_bytes:
                raise _too_large(self.name)
        return data


def members_of(path: Path) -> list[Member]:
    """Those that are of a known kind."""
    with refusing(str(path)):
        files = sorted(own for own in path.iterdir() if own.is_file())[:MOST_FILES] if path.is_dir() else [path]
        files = list(map(within_reach, files))
        found = [own for file in files for own in _within(str(file), partial(file.open, "rb"), file.stat().st_size, 0)]
    if sum(own.most_bytes for own in found) > MOST_BYTES:
        raise _too_large(str(path))
    return found


def _within(name: str, opener: Callable[[], Any], size: int, depth: int) -> Iterator[Member]:
    with opener() as file:
        head = file.read(HEAD_BYTES)
    if head.startswith(b"PK\x03\x04") and depth < MOST_NESTING:
        archive = zipfile.ZipFile(io.BytesIO(Member(name, None, opener, min(size, MOST_BYTES)).read()))
        for own in entries_of(archive, name, size):
            yield from _within(f"{name}/{own.filename}", partial(archive.open, own), own.file_size, depth + 1)
    elif head.startswith(b"\x1f\x8b") and depth < MOST_NESTING:
        packed, most_bytes = Member(name, None, opener, min(size, MOST_BYTES)).read(), MOST_PACKING * size + 2**20
        data = Member(name, None, partial(gzip.open, io.BytesIO(packed)), min(most_bytes, MOST_BYTES)).read()
        yield from _within(name, partial(io.BytesIO, data), len(data), MOST_NESTING)
    else:
        text = head.decode(unicode_encoding(head), errors="replace").replace("\r", "\n")
        if kind := next((kind for kind, mark in KINDS.items() if mark.search(text)), None):
            yield Member(name, kind, opener, size)


def entries_of(archive: zipfile.ZipFile, name: str, size: int) -> list[zipfile.ZipInfo]:
    """Its files, unless it is a bomb."""
    entries = [own for own in archive.infolist() if not own.is_dir() and "__MACOSX" not in own.filename]
    unpacked = sum(own.file_size for own in entries)
    if len(entries) > MOST_FILES or unpacked > min(MOST_BYTES, MOST_PACKING * size + 2**20):
        raise _too_large(name)
    return sorted(entries, key=lambda entry: entry.filename)


def xml_events(member: Member, **options: Any) -> Iterator[Any]:
    """Each element as it ends. No entity is expanded, and nothing is fetched."""
    from lxml import etree

    data = _as_utf_8(member.read())
    if re.search(rb"<!ENTITY|<!DOCTYPE", data):
        raise Place(member.name).error("it has a DOCTYPE or entities, which are not read", "Export it again without.")
    safe = {
        "resolve_entities": False,
        "no_network": True,
        "load_dtd": False,
        "remove_comments": True,
        "remove_pis": True,
    }
    try:
        for _, element in etree.iterparse(io.BytesIO(data), encoding="utf-8", **safe, **options):
            yield element
    except etree.XMLSyntaxError as error:
        cause = f"it is not well-formed XML ({re.sub(r', line .*', '', error.msg)[:200]})"
        raise Place(member.name, f"line {error.lineno}").error(
            cause, "If it is cut off, copy or export it again."
        ) from None


def _as_utf_8(data: bytes) -> bytes:
    """An editor may have saved it in another encoding than it declares, so the bytes count first."""
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        declared = re.search(rb"encoding\s*=\s*[\"']([\w-]+)", data[:200])
        name = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "cp1252"
        try:
            text = codecs.decode(data, name if encoding == "utf-8" else encoding, "replace")
        except (LookupError, ValueError, TypeError, AssertionError):
            text = data.decode("cp1252", "replace")
    return (
        re.sub(r"\A[\ufeff\s]*(<\?xml[^>]*>)?", lambda own: "\n" * own[0].count("\n"), text, count=1)
        .rstrip("\x1a\0")
        .encode()
    )


def _too_large(name: str) -> InputError:
    cause = f"unpacked, it has over {MOST_BYTES // 2**20} MB or {MOST_FILES:,} files, or grows {MOST_PACKING}-fold"
    return Place(name).error(cause, "Check that it is the right file, or export fewer feeders.")


@contextmanager
def refusing(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except UNREADABLE as error:
        cause = f"it cannot be read ({getattr(error, 'strerror', None) or error})"
        raise Place(name).error(cause, "Check that it is whole, and has no password.") from None
