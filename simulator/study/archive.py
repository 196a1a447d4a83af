"""An outage of a study as it was played, packed for the store. It opens with no planner and no simulation."""

from __future__ import annotations

import hashlib
import json
import zlib
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from backfeed.scenarios.model.scenario import Fault, PlannerSettings, Scenario
from backfeed.scenarios.model.surprises import Surprise
from backfeed.simulator.events.log import EventRow
from backfeed.simulator.record.record import Record, make_record
from backfeed.simulator.record.tables import LoadRow, RunTables
from backfeed.simulator.world.ledger import DispatchRow, IntervalRow

KEY_BYTES = 12
ROWS: dict[str, Any] = {"events": EventRow, "dispatch": DispatchRow, "intervals": IntervalRow, "loads": LoadRow}
TIMES = ("start_min", "horizon_min", "interval_min")


class Packed(NamedTuple):
    key: bytes  # the same for every playing that comes out the same, so a recurring outage is stored once
    data: bytes


def pack_outage(scenario: Scenario, tables: RunTables) -> Packed:
    """JSON with named columns, so that a later release can add some. This layout is stored."""
    content = {
        "scenario": {
            **{name: getattr(scenario, name) for name in TIMES},
            **({"start_day": scenario.start_day} if scenario.profiles.first_date else {}),
            "wind_factor": scenario.weather and scenario.weather.wind_factor,
            "planner": asdict(scenario.planner),
            "faults": [asdict(fault) for fault in scenario.faults],
            "surprises": [asdict(surprise) for surprise in scenario.surprises],
        },
        **{name: [row._fields, *getattr(tables, name)] for name, row in ROWS.items()},
    }
    # The summary has the planner's seconds, which differ each time, so it is no part of the key.
    lines = [json.dumps(part, default=lambda number: number.item()).encode() for part in (content, tables.summary)]
    return Packed(hashlib.blake2b(lines[0], digest_size=KEY_BYTES).digest(), zlib.compress(b"\n".join(lines)))


def unpack_outage(variant: Scenario, data: bytes, name: str) -> Record:
    content, summary = map(json.loads, zlib.decompress(data).splitlines())
    own = content["scenario"]
    weather = variant.weather if own.get("wind_factor") else None
    scenario = replace(
        variant,
        **{key: own[key] for key in TIMES},
        start_day=own.get("start_day", 0),
        name=name,
        planner=PlannerSettings(**own["planner"]),
        faults=tuple(Fault(**fault) for fault in own["faults"]),
        surprises=tuple(Surprise(**surprise) for surprise in own["surprises"]),
        weather=weather and replace(weather, wind_factor=own["wind_factor"], draws_faults=False),
        study=None,
        invest=None,
        random_surprises=None,
    )
    return make_record(scenario, RunTables(summary, **{key: _rows(row, *content[key]) for key, row in ROWS.items()}))


def faults_and_loads(data: bytes) -> tuple[list[Fault], list[LoadRow]]:
    """The loads are only those that the outage touched."""
    content = json.loads(zlib.decompress(data).splitlines()[0])
    return [Fault(**fault) for fault in content["scenario"]["faults"]], _rows(LoadRow, *content["loads"])


def split_keys(keys: bytes) -> list[bytes]:
    return [keys[first : first + KEY_BYTES] for first in range(0, len(keys), KEY_BYTES)]


def _rows(row: Any, columns: list[str], *values: list[Any]) -> list[Any]:
    return [row(**dict(zip(columns, own, strict=True))) for own in values]
