"""Reads an outage log: a row for each interruption, for each day, or for each count of the customers who are out."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.quantities import Array
from backfeed.scenarios.files.weather.columns import numbers
from backfeed.scenarios.formats.dates import parse_stamps
from backfeed.scenarios.formats.spellings import column_key, tidy_number
from backfeed.scenarios.formats.tables import Table, read_table
from backfeed.scenarios.problems import Findings, Place
from backfeed.simulator.world.ledger import MOMENTARY_MIN

FORMS = {"outages": ("start", "end", "customers"), "days": ("day", "customer_minutes"), "counts": ("time", "out")}
ROLES = (*(role for own in FORMS.values() for role in own), "minutes", "id", "arrived", "area")
AMOUNTS, COUNTS = ("customer_minutes", "minutes"), ("customers", "out")
EPOCH = datetime.datetime(1970, 1, 1)
MOST_UNUSABLE = 0.2  # of the rows
LONGEST_DAYS = 180
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")


@dataclass(frozen=True)
class Log:
    """Times are local minutes from EPOCH, and days count from there too."""

    name: str
    days: pd.DataFrame  # by day with any row: customers, which is NaN unless outages are listed, and customer_minutes
    outages: pd.DataFrame | None = None  # the sustained ones: start, end, customers, id and arrived
    out: pd.Series | None = None  # the customers who are out, from each time on


def moment(time_min: float) -> datetime.datetime:
    return EPOCH + datetime.timedelta(minutes=round(time_min))


def minute_of(stamp: datetime.datetime) -> float:
    return (stamp - EPOCH).total_seconds() / 60


def read_log(paths: Sequence[Path], columns: Mapping[str, str], utc_offset_h: float, findings: Findings) -> Log:
    """`columns` gives the file's own name for a role. Raises InputError."""
    for role in columns.keys() - set(ROLES):
        findings.unknown(Place("option columns"), "role", role, ROLES, f"The roles are {', '.join(ROLES)}.")
    findings.raise_any()
    names = {role: column_key(columns.get(role, role)) for role in ROLES}
    read = [_Sheet(path, names, set(columns), utc_offset_h, findings) for path in paths]
    if odd := next((own for own in read if own.form != read[0].form), None):
        raise Place(odd.table.file).error(f"it lists {odd.form}, unlike {paths[0].name}", "Give files of one kind.")
    rows, name = pd.concat([own.rows() for own in read], ignore_index=True), paths[0].stem
    rows = _without_repeats(rows, paths[0], findings)
    if read[0].form == "days":
        return Log(name, _by_day(rows["day"], np.nan, rows["customer_minutes"]))
    if read[0].form == "counts":
        out = rows.groupby(["time", "area"])["out"].last().unstack().ffill().sum(axis=1)
        lengths_min = np.diff(out.index, append=out.index[-1])
        lengths_min[lengths_min > DAY_MIN] = 0  # nothing is known of a gap in the log
        return Log(name, _by_day(out.index.to_series(), np.nan, out * lengths_min), out=out)
    is_sustained = rows["end"] - rows["start"] > MOMENTARY_MIN + 1e-6
    counted, outages = rows["customers"] * is_sustained, rows[is_sustained].sort_values("start", kind="stable")
    steps = pd.concat([outages.set_index(own)["customers"] * sign for own, sign in (("start", 1), ("end", -1))])
    days = _by_day(rows["start"], counted, counted * (rows["end"] - rows["start"]))
    return Log(name, days, outages, steps.groupby(level=0).sum().cumsum())


def _without_repeats(rows: pd.DataFrame, path: Path, findings: Findings) -> pd.DataFrame:
    """As where two exports overlap. Within one file, only rows with an id can be told to be the same."""
    same = [name for name in rows if name not in ("file", "row")]
    is_repeat = rows["file"] != rows.groupby(same, dropna=False)["file"].transform("first")
    if (is_repeat := is_repeat | (rows.duplicated(same) & (rows["id"] != ""))).any():
        findings.warn(Place(path), f"{is_repeat.sum():,} rows repeat others, and are left out", "")
    return rows[~is_repeat].assign(id=lambda own: own["id"].where(own["id"] != "", own["file"] + own["row"]))


def _by_day(times_min: pd.Series, customers: pd.Series | float, customer_minutes: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame({"customer_minutes": customer_minutes, "customers": customers})
    return table.groupby((times_min // DAY_MIN).astype(int)).sum(min_count=1)


class _Sheet:
    def __init__(self, path: Path, names: dict[str, str], given: set[str], offset_h: float, findings: Findings) -> None:
        self.names, self.offset_h, self.findings = dict(names), offset_h, findings
        amounts = {names[role] for role in AMOUNTS}
        header = read_table(path, [], lambda _: False, Findings()).columns if path.is_file() else ()
        if "time" not in given and "time_utc" in header:
            self.names["time"] = "time_utc"
        self.form = max(FORMS, key=lambda form: sum(self.names[role] in header for role in FORMS[form]))
        has_length = names["minutes"] in header and names["end"] not in header
        self.roles = ["minutes" if own == "end" and has_length else own for own in FORMS[self.form]]
        needed = [self.names[role] for role in (*self.roles, *sorted(given - set(self.roles)))]
        if len(header) > 2 and (missing := [role for role in self.roles if self.names[role] not in header]):
            mend = f"Name yours, like '--columns {missing[0]}=NAME'. The file has {', '.join(header[:30])}."
            if len(missing) < len(FORMS[self.form]) or not any(own[-1:].isdigit() for own in header):
                raise Place(path).error(f"the column {self.names[missing[0]]!r} is missing", mend)
        self.table = read_table(path, needed, amounts.__contains__, findings)
        if not self.table.rows:
            raise Place(path).error("it has no rows", "Export the log again, with its outages.")

    def rows(self) -> pd.DataFrame:
        """Those that lack a value, or end before they start, are left out with a warning."""
        table, roles = self.table, self.roles
        values = {own: (self._numbers if own in AMOUNTS + COUNTS else self._times)(own) for own in (*roles, "arrived")}
        rows = pd.DataFrame(values, index=list(table.rows))
        for role in ("id", "area"):
            rows[role] = [str(cells.get(self.names[role], "")) for cells in table.rows.values()]
        rows = rows.assign(file=str(table.file), row=rows.index.astype(str))
        flaws = {f"no {self.names[role]}": rows[role].isna() for role in roles}
        if "minutes" in roles:
            rows["end"] = rows["start"] + rows.pop("minutes")
        if "start" in roles:
            flaws["an end before the start"] = rows["end"] < rows["start"]
            flaws[f"a length of over {LONGEST_DAYS} days"] = rows["end"] - rows["start"] > LONGEST_DAYS * DAY_MIN
        for flaw, has_it in ((flaw, own) for flaw, own in flaws.items() if own.any()):
            place, cause = table.place(int(has_it.idxmax())), f"{has_it.sum():,} of {len(rows):,} rows have {flaw}"
            if has_it.all() or has_it.sum() > max(MOST_UNUSABLE * len(rows), 1):
                raise place.error(cause, "Check that the right columns are named.")
            self.findings.warn(place, f"{cause}, and are left out", "")
        return rows[~np.any(list(flaws.values()), axis=0)]

    def _numbers(self, role: str) -> Array:
        """Customers are whole, so 2,868 is no decimal."""
        column = self.names[role]
        for cells in (cells for cells in self.table.rows.values() if role in COUNTS and column in cells):
            text = tidy_number(str(cells[column]))
            cells[column] = re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text
        return numbers(self.table, column, 0, 1e13, may_lack=True)

    def _times(self, role: str) -> Array:
        """A word such as OPEN counts as no time."""
        column = self.names[role]
        table: Table = replace(
            self.table, rows={k: own for k, own in self.table.rows.items() if re.search(r"\d", own.get(column, ""))}
        )
        order = list(table.rows)
        stamps = parse_stamps(
            [str(own[column]) for own in table.rows.values()], lambda k: table.place(order[k], column)
        )
        times_min = {}
        for row, stamp in zip(order, stamps, strict=True):
            if not 1950 <= stamp.year <= 2200:
                raise table.place(row, column).error(f"the year {stamp.year} cannot be right", "Mend it, or empty it.")
            own = stamp.utcoffset() if stamp.tzinfo else datetime.timedelta() if column.endswith("utc") else None
            shift_min = 0 if own is None else 60 * self.offset_h - own.total_seconds() / 60
            times_min[row] = minute_of(stamp.replace(tzinfo=None)) + shift_min
        return np.array([times_min.get(row, np.nan) for row in self.table.rows])
