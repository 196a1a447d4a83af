"""The answer of `flow`, `reconfigure` or `pickup` as a short table."""

from __future__ import annotations

from typing import Any

from rich.console import Console

from backfeed.reports.run.terminal import table
from backfeed.scenarios.phrases import some

MOST_IDS = 30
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
    rows += [("Violation", text) for text in figures["violations"]] + [
        (_heading(text), text) for text in figures["notes"]
    ]
    console.print(table((), rows))


def _heading(note: str) -> str:
    return "Limit broken" if note.startswith("in the normal state, ") else "Note"


def _listed(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return some(value, MOST_IDS)
