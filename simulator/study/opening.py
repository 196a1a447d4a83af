"""One run of a study in full: as it was stored or, where only its figures were, played again."""

from __future__ import annotations

import zlib
from functools import partial
from pathlib import Path

from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Place, did_you_mean
from backfeed.simulator.record.changes import changed_figures
from backfeed.simulator.record.record import Record
from backfeed.simulator.study.archive import split_keys, unpack_outage
from backfeed.simulator.study.folder import checked_inputs
from backfeed.simulator.study.rows import Row, runners_of
from backfeed.simulator.study.runs.digests import digest_of
from backfeed.simulator.study.runs.outages import Outages
from backfeed.simulator.study.store import FILE, opened

COMPARED = {
    "ens_kwh": "kWh not supplied",
    "weighted_ens_kwh": "weighted kWh",
    "operations": "operations",
    "violations": "violations",
}


def open_run(folder: Path, scenario: Scenario, run_id: str) -> list[Record]:
    """A record for each of its outages."""
    with opened(folder) as store, checked_inputs(folder) as notices:
        if (row := store.row(run_id)) is None:
            hint = did_you_mean(run_id, (name for (name,) in store.query("SELECT id FROM runs LIMIT 2000")))
            raise Place(folder).error(f"it has no run {run_id!r}", hint or "The ids are in runs.csv.")
        runner = runners_of(scenario)[row.variant]
        if row.outages is None:
            draw, play = runner.draws.draw(row.number), partial(digest_of, Outages(runner.scenario), in_full=True)
            digests = list(runner.situations.outages(draw, row.number, play))
            packed, fresh = [own.archive for own in digests], runner.row(row.number, draw, [own.row for own in digests])
            if fresh.error:
                raise Place(folder).error(f"run {run_id!r} fails ({fresh.error})", "Open another run.")
            notices += [] if row.error else _differences(row, fresh)
        else:
            packed = [store.outage(key) for key in split_keys(row.outages)]
        names = [f"{scenario.name}, {run_id}" + f", outage {k + 1}" * (len(packed) > 1) for k in range(len(packed))]
        try:
            records = [unpack_outage(runner.scenario, data, name) for data, name in zip(packed, names, strict=True)]
        except (zlib.error, ValueError):
            raise Place(folder / FILE).error(f"run {run_id!r} is damaged", "Run the study into a new folder.") from None
    for record in records if notices else ():
        record.summary["notices"] = notices
    return records


def _differences(stored: Row, fresh: Row) -> list[str]:
    changes = changed_figures(COMPARED, stored._asdict(), fresh._asdict())
    text = (
        f"The study kept only the figures of {stored.id}, so it was played again, and came out differently: {changes}. "
        "The study's own figures are unchanged."
    )
    return [text] if changes else []
