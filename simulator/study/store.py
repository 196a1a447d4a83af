"""The runs of a study in SQLite. A run has one row under its own key, so none can be counted twice."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from backfeed.scenarios.problems import Place
from backfeed.simulator.study.rows import Row

FORMAT, FILE = 3, "runs.sqlite"
CHUNK = 2000
BLOBS = ("loads", "blame", "curve", "outages", "begun")
ARCHIVE = "CREATE TABLE outages (key PRIMARY KEY, data)"


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def query(self, sql: str, *values: object) -> sqlite3.Cursor:
        return self._connection.execute(sql, values)

    def one(self, sql: str, *values: object) -> Any:
        return self.query(sql, *values).fetchone()[0]

    def chunks(self, sql: str, *values: object) -> Iterator[list[Any]]:
        cursor = self.query(sql, *values)
        return iter(lambda: cursor.fetchmany(CHUNK), [])

    def create(self, digest: str) -> None:
        with self._connection:
            self.query(f"PRAGMA user_version = {FORMAT}")
            self.query("CREATE TABLE inputs (digest)")
            self.query("INSERT INTO inputs VALUES (?)", digest)
            self.query(f"CREATE TABLE runs ({', '.join(Row._fields)}, PRIMARY KEY (variant, number))")
            self.query(ARCHIVE)

    def upgrade(self) -> None:
        """Format 1 had no archive, and 2 fewer columns. Both can be read, and need this only to take more runs."""
        with self._connection:
            self.query("BEGIN IMMEDIATE")
            if self.one("PRAGMA user_version") == 1:
                self.query(ARCHIVE)
            for column in Row._fields[len(self.query("PRAGMA table_info(runs)").fetchall()) :]:
                self.query(f"ALTER TABLE runs ADD COLUMN {column}")
            self.query(f"PRAGMA user_version = {FORMAT}")

    def row(self, run_id: str) -> Row | None:
        """A pair of contingencies may be named in either order."""
        swapped = re.sub(r"((?:line|source):.*)\+((?:line|source):.*)", r"\2+\1", run_id)
        found = self.query("SELECT * FROM runs WHERE id IN (?, ?) ORDER BY id != ?", run_id, swapped, run_id).fetchone()
        return found and Row(*found)

    def outage(self, key: bytes) -> bytes:
        return self.one("SELECT COALESCE((SELECT data FROM outages WHERE key = ?), x'')", key)

    def add(self, rows: Sequence[Row], outages: Mapping[bytes, bytes]) -> None:
        with self._connection:
            self._connection.executemany("INSERT OR IGNORE INTO outages VALUES (?, ?)", outages.items())
            self._connection.executemany(
                f"INSERT OR IGNORE INTO runs VALUES ({', '.join('?' * len(Row._fields))})", rows
            )

    def update(self, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """Each row has the new values, and then its variant and its number."""
        with self._connection:
            settings = ", ".join(f"{column} = ?" for column in columns)
            self._connection.executemany(f"UPDATE runs SET {settings} WHERE variant = ? AND number = ?", rows)

    def forget_failures(self) -> None:
        with self._connection:
            self.query("DELETE FROM runs WHERE error != ''")

    def missing(self, variant: int, count: int) -> Iterator[int]:
        for first in range(0, count, CHUNK):
            sql = "SELECT number FROM runs WHERE variant = ? AND number >= ? AND number < ?"
            done = {number for (number,) in self.query(sql, variant, first, first + CHUNK)}
            yield from (number for number in range(first, min(first + CHUNK, count)) if number not in done)


@contextmanager
def opened(folder: Path, is_new: bool = False) -> Iterator[Store]:
    path = folder / FILE
    if not is_new and not path.is_file():
        raise Place(folder).error(
            f"this is not a study folder: it has no {FILE}", "Give the folder that 'backfeed study' wrote."
        )
    try:
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            store = Store(connection)
            if not is_new and (version := store.one("PRAGMA user_version")) not in range(1, FORMAT + 1):
                if not version:
                    raise sqlite3.DatabaseError("it holds no study")
                raise Place(path).error(f"format {version} is not known", "Upgrade Backfeed to open this study.")
            yield store
    except sqlite3.DatabaseError as error:
        mend = "Check the permissions and free space. If the file is damaged, run the study into a new folder."
        raise Place(path).error(f"it cannot be used ({error})", mend) from None
