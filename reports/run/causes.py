"""Who was dark, why, and what would have helped."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backfeed.reports.run.wording import clock, obstacle_text
from backfeed.simulator.record.hindrances import Cause, Hindrance
from backfeed.simulator.record.record import Record

MOST_BUSES, MOST_LOADS = 8, 10
LEAST_SAVING_KWH = 0.5
BRIEF = "it was out for five minutes or less"
WAITS = {
    "faulted_section": "in the faulted section, so it needed the repair of {}",
    "no_tie": "no usable tie reaches it, so it needed the repair of {}",
    "repair": "the repair of {}",
}


def cause_text(cause: Cause) -> str:
    return WAITS[cause.kind].format(cause.fault.site) if cause.fault else obstacle_text(cause.kind, cause.id)


def cause_rows(record: Record, hindrances: Sequence[Hindrance]) -> list[dict[str, Any]]:
    return [
        {
            "cause": cause_text(cause),
            "loads": loads.head(MOST_BUSES).to_dict("records"),
            "buses": loads["bus"].tolist(),
            "estimate": _estimate(record, loads["estimated_min"]),
            "minutes_out": loads["minutes_out"].max(),
            **{name: loads[name].sum() for name in ("customers", "ens_kwh", "weighted_ens_kwh")},
        }
        for cause, loads in hindrances
    ]


def outage_data(record: Record, hindrances: Sequence[Hindrance]) -> list[dict[str, Any]]:
    """For the page's script: every load that was out, by cause. A brief one has no moment."""
    named = {bus for own in hindrances for bus in own.loads["bus"]}
    brief = record.loads[(record.loads["minutes_out"] > 0) & ~record.loads["bus"].isin(named)].assign(dark_min=-1)
    return [
        {
            "cause": text,
            "bus": [record.scenario.network.bus_index[bus] for bus in loads["bus"]],
            "outMin": loads["minutes_out"].round(1).tolist(),
            "darkMin": loads["dark_min"].tolist(),
        }
        for text, loads in (*((cause_text(cause), loads) for cause, loads in hindrances), (BRIEF, brief))
    ]


def worst_loads(record: Record, hindrances: Sequence[Hindrance]) -> list[dict[str, Any]]:
    """By weighted energy, and then the load that was out longest if it is not among those."""
    if not hindrances:
        return []
    loads = pd.concat(own.loads for own in hindrances)
    loads["cause"] = np.repeat([cause_text(own.cause) for own in hindrances], [len(own.loads) for own in hindrances])
    brief = record.loads[(record.loads["weighted_ens_kwh"] > 0) & ~record.loads["bus"].isin(loads["bus"])]
    loads = pd.concat([loads, brief.assign(cause=BRIEF)])
    loads = loads.sort_values("weighted_ens_kwh", ascending=False, kind="stable")
    longest = int(loads["minutes_out"].round(3).argmax())
    return loads.iloc[sorted({*range(min(MOST_LOADS, len(loads))), longest})].to_dict("records")


def worst_hit(record: Record, worst: Sequence[dict[str, Any]]) -> list[str]:
    """The load that lost most, and the important one that did if that is another."""
    loads = record.loads[record.loads["weighted_ens_kwh"] > 0].sort_values(
        "weighted_ens_kwh", ascending=False, kind="stable"
    )
    important = loads[loads["priority"] > record.loads["priority"].median()]
    causes = {row["bus"]: row["cause"] for row in worst}
    told: dict[str, str] = {}
    for title, own in (("Worst-hit priority load", important), ("Worst hit", loads)):
        for load in own.head(1).itertuples():
            share = load.weighted_ens_kwh / record.summary["weighted_ens_kwh"]
            text = f"{title}: {load.bus}, out for {round(load.minutes_out, 1):,g} min,"
            text += f" with {share:.0%} of the weighted loss."
            told.setdefault(load.bus, text + (f" Cause: {causes[load.bus]}." if load.bus in causes else ""))
    return list(told.values())


def remedy_rows(record: Record) -> list[dict[str, str]]:
    """The best first."""
    rows, whole_kwh = [], record.summary["weighted_ens_kwh"]
    for own in sorted(record.summary.get("remedies", []), key=lambda own: -max(own["saved_weighted_kwh"] or 0, 0)):
        saved_kwh, text = own["saved_weighted_kwh"], "not tried in the time allowed"
        if saved_kwh is not None:
            text = "no saving was found"
            if saved_kwh >= LEAST_SAVING_KWH:
                text = f"saves {saved_kwh:,.0f} weighted kWh ({saved_kwh / whole_kwh:.0%})"
                text += f"; {own['saved_kwh']:,.0f} kWh unweighted"
                text += f"; {hours:,.0f} customer hours" if (hours := own.get("saved_customer_hours", 0)) > 0 else ""
            text += ", but that run broke a limit" * bool(own["violations"])
        rows.append({"change": own["change"], "result": text})
    return rows


def _estimate(record: Record, times_min: Any) -> str:
    if times_min.isna().all():
        return "unknown"
    return " to ".join(
        dict.fromkeys(clock(record, round(t), seconds=False) for t in (times_min.min(), times_min.max()))
    )
