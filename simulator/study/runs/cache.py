"""The digests made so far, on disk, so that work which was stopped goes on where it was."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path

from backfeed.scenarios.problems import Place
from backfeed.simulator.study.runs.digests import Digest


class DigestCache:
    """It only saves time, so the digests of another release are not used."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection, self._release = connection, version("backfeed")

    def get(self, key: bytes) -> Digest | None:
        sql = "SELECT digest FROM outages WHERE key = ? AND release = ?"
        found = self.connection.execute(sql, (key, self._release)).fetchone()
        return found and Digest.read(found[0])

    def add(self, digests: Mapping[bytes, Digest]) -> None:
        with self.connection:
            rows = ((key, self._release, digest.stored()) for key, digest in digests.items())
            self.connection.executemany("INSERT OR REPLACE INTO outages VALUES (?, ?, ?)", rows)


@contextmanager
def opened_cache(path: Path, mend: str) -> Iterator[DigestCache]:
    """`mend` says what to do if the file is damaged."""
    try:
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            connection.execute("PRAGMA synchronous = OFF")  # a kill loses nothing, and all of it can be made again
            connection.execute("CREATE TABLE IF NOT EXISTS outages (key PRIMARY KEY, release, digest)")
            yield DigestCache(connection)
    except sqlite3.DatabaseError as error:
        mend = f"Check the permissions and free space. If the file is damaged, {mend}."
        raise Place(path).error(f"it cannot be used ({error})", mend) from None
