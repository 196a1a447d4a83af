"""The year of profiles that a SimBench grid carries."""

from __future__ import annotations

from collections import defaultdict
from functools import partial

import numpy as np

from backfeed.scenarios.formats.dates import dated_minutes
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.pandapower.tables import Net, power_kva
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.problems import Place

STORAGE = "storage_"  # its profiles have the same names as those of generators

Blend = dict[str | None, float]  # the weight of each of the file's columns; None stands for a steady load


def read_simbench_profiles(net: Net, draft: Draft) -> None:
    """A bus with several kinds of load gets a blend of their profiles."""
    if "load" not in net.profiles:
        return
    parts: dict[tuple[str, str], Blend] = defaultdict(lambda: defaultdict(float))
    for row in net.rows("load").values():
        if row.get("in_service", True) and int(row["bus"]) in net.bus_ids and (load_kva := power_kva(row)).real >= 0:
            for column, suffix, size in (("profile", "pload", load_kva.real), ("profile_q", "qload", load_kva.imag)):
                parts[net.bus_of(row), column][f"{row['profile']}_{suffix}" if "profile" in row else None] += size
    blends: dict[str, Blend] = {}
    for (bus, column), blend in parts.items():
        if any(blend) and (total := sum(blend.values())):
            name = str(next(iter(blend))) if len(blend) == 1 else f"bus_{bus}_{column}"
            draft.buses[bus][column], blends[name] = name, {own: size / total for own, size in blend.items()}
    for table, suffix in (("sgen", ""), ("gen", ""), ("storage", ".output")):
        for index, row in net.rows(table).items():
            if "profile" in row and (unit := draft.generators.get(f"{table}{index}{suffix}")):
                name = STORAGE * (table == "storage") + row["profile"]
                unit["profile"], blends[name] = name, {name: 1.0}
            if "profile" in row and table == "storage":
                heading = "storage that follows its profile only in giving power, and not in charging"
                draft.list(heading, f"storage{index}", abs(power_kva(row).real))
    draft.profiles = partial(_profiles, net, draft, blends)


def _profiles(net: Net, draft: Draft, blends: dict[str, Blend]) -> Profiles:
    try:
        columns = {
            STORAGE * (table == "storage") + name: values
            for table, read in net.profiles.items()
            for name, values in read().items()
            if values
        }
        first_date, times_min = dated_minutes([str(text) for text in columns["time"]])
        times, rows = np.unique(times_min, return_index=True)  # the hour that a clock change repeats counts once
        steady = np.ones(len(times_min))
        values = {
            name: sum(share * (np.array(columns[own], float) if own else steady) for own, share in blend.items())
            for name, blend in blends.items()
        }
    except (KeyError, ValueError, TypeError) as error:
        mend = "Save the grid again with its profiles, or give the scenario a table of its own."
        raise Place(draft.file, "profiles").error(f"they cannot be read ({error!r})", mend) from None
    signed = {bus.get("profile_q") for bus in draft.buses.values()}
    return Profiles(
        times_min=tuple(times.tolist()),
        names=tuple(values),
        values=tuple(
            tuple(np.nan_to_num(own)[rows].clip(None if name in signed else 0, np.inf).round(7).tolist())
            for name, own in values.items()
        ),
        first_date=first_date,
    )
