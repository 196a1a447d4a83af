"""The multipliers of loads and generators over time."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.quantities import Array

PROFILE_COLUMNS = ("profile", "profile_q", "source_profile")


@dataclass(frozen=True, kw_only=True)
class Profiles:
    """`values[k]` belongs to `names[k]`, and has one entry for each time. After their last day they begin again."""

    times_min: tuple[float, ...] = ()  # from the first midnight
    names: tuple[str, ...] = ()
    values: tuple[tuple[float, ...], ...] = ()
    first_date: datetime.date | None = None  # None if they are the same every day

    @property
    def day_count(self) -> int:
        """A last row at midnight closes the day before, unless the rows are whole days apart."""
        if not self.first_date:
            return 1
        is_daily = len(self.times_min) > 1 and self.times_min[-1] - self.times_min[-2] >= DAY_MIN
        return max(math.ceil((self.times_min[-1] + is_daily) / DAY_MIN), 1)

    def date_of(self, day: int) -> datetime.date | None:
        return self.first_date and self.first_date + datetime.timedelta(days=day)

    def sample(self, name: str, times_min: Array) -> Array:
        period_min = self.day_count * DAY_MIN
        if not self.first_date:
            return np.interp(times_min, self.times_min, self.values[self.names.index(name)], period=period_min)
        return np.interp(times_min % period_min, self._table[0], self._table[1 + self.names.index(name)])

    @cached_property
    def _table(self) -> Array:
        """The times and then the values, as rows. A year of them is too long to convert for every run."""
        return np.array([self.times_min, *self.values])
