"""The answer of `flow`, `faults`, `reconfigure` or `pickup` as a short table."""

from __future__ import annotations

from typing import Any

from rich.console import Console

from backfeed.reports.run.terminal import table
from backfeed.scenarios.phrases import some

MOST_IDS, MOST_BUSES = 30, 200
FAULT_COLUMNS = {"i3_a": "Three-phase, A", "i2_a": "Two-phase, A", "i1_a": "Earth, A"}
LABELS = {
    "model": ("Model", "{}"),
    "status": ("Status", "{}"),
    "served_kw": ("Load served", "{:,.1f} kW"),
    "weighted_kw": ("Weighted by priority", "{:,.1f} kW"),
    "model_bound_kw": ("The model's bound on that", "{:,.1f} kW"),
    "shed": ("Shed", "{}"),
    "open_lines": ("Open lines", "{}"),
    "open_loads": ("Open load breakers", "{}"),
    "operations": ("Operations", "{}"),
    "supply_kw": ("Supply", "{:,.1f} kW"),
    "value": ("Objective", "{:,.4f}"),
    "model_value": ("Objective in the model", "{:,.4f}"),
    "initial_loss_kw": ("Losses now", "{:,.2f} kW"),
    "loss_kw": ("Losses", "{:,.2f} kW"),
    "exact_loss_kw": ("Exact losses", "{:,.2f} kW"),
    "model_loss_kw": ("Losses in the model", "{:,.2f} kW"),
    "v_min_pu": ("Lowest voltage", "{:.5f} pu"),
    "v_min_at": ("Lowest at", "{}"),
    "exact_v_min_pu": ("Exact lowest voltage", "{:.5f} pu"),
    "model_v_min_pu": ("Lowest voltage in the model", "{:.5f} pu"),
    "v_error_pu": ("Largest voltage error", "{:.5f} pu"),
}


def print_answer(figures: dict[str, Any], console: Console) -> None:
    hidden = {"exact_loss_kw", "exact_v_min_pu", "v_error_pu"} if figures["model"] == "distflow" else set()
    hidden |= {"value", "model_value"} if figures.get("objective") == "loss" else set()
    hidden |= {"model_loss_kw"} if not figures.get("model_loss_kw") else set()
    if steps := figures.get("sequence"):
        numbered = [(str(k), f"{s['event']} {s['element']} {s['id']}", s["detail"]) for k, s in enumerate(steps, 1)]
        console.print(table(("No.", "Operation", "Detail"), numbered))
    if iterations := figures.get("iterations"):
        cells = [
            (str(i["renewal"]), f"{i['loss_kw']:.2f}", f"{i['error_p_pct']:.3f}", f"{i['error_q_pct']:.3f}")
            for i in iterations
        ]
        console.print(table(("Renewal", "Losses, kW", "Error in P², %", "Error in Q², %"), cells))
    rows = [
        (label, pattern.format(_listed(figures[key])))
        for key, (label, pattern) in LABELS.items()
        if figures.get(key) not in (None, []) and key not in hidden
    ]
    if figures.get("gap") is not None:
        rows.append(("Gap", f"{figures['gap']:.2%}, in the {figures['gap_model']} model"))
    if taps := figures.get("taps"):
        rows.append(("Taps", _listed([f"{name} {position:+d}" for name, position in taps.items()])))
    rows += [(name, f"{kvar:,.1f} kvar") for name, kvar in figures.get("compensators_kvar", {}).items()]
    for name, unit in figures.get("generators", {}).items():
        rows.append(
            (name, f"{unit['p_kw']:,.1f} kW, {unit['q_kvar']:,.1f} kvar" + ", forms an island" * unit["forms_island"])
        )
    console.print(table((), [*rows, *remarks(figures)]))


def print_faults(figures: dict[str, Any], console: Console) -> None:
    header, rows = fault_table(figures)
    console.print(table(header, rows[:MOST_BUSES]))
    more = [("Not shown", f"{len(rows) - MOST_BUSES:,} more buses, which --json and --out have")]
    console.print(table((), [*more * (len(rows) > MOST_BUSES), ("Method", method_text(figures)), *remarks(figures)]))


def fault_table(figures: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Without the columns that would be empty."""
    shown = [key for key in FAULT_COLUMNS if any(figures[key].values())]
    header, rows = ["Bus", *(FAULT_COLUMNS[key] for key in shown)], []
    for bus in figures["i3_a"]:
        rows.append([bus, *(f"{figures[key][bus]:,.0f}" if figures[key][bus] else "-" for key in shown)])
        if figures["reach"]:
            rows[-1] += (
                [f"{figures['reach'][bus]:.2f}", figures["seen_by"][bus]] if bus in figures["reach"] else ["-", ""]
            )
    return header + ["Least over pick-up", "Seen best by"] * bool(figures["reach"]), rows


def method_text(figures: dict[str, Any]) -> str:
    method = "by IEC 60909" if figures["method"] == "iec60909" else "from the sources' voltages"
    return (
        f"bolted faults, {method}"
        + ", with the sources at their weakest and no generator that follows" * figures["weakest"]
    )


def remarks(figures: dict[str, Any]) -> list[tuple[str, str]]:
    return [("Violation", text) for text in figures["violations"]] + [
        (_heading(text), text) for text in figures["notes"]
    ]


def _heading(note: str) -> str:
    return "Limit broken" if note.startswith("in the normal state, ") else "Note"


def _listed(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return some(value, MOST_IDS)
