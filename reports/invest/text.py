"""An investment in words and rows, for the page and the terminal alike."""

from __future__ import annotations

from backfeed.reports.run.terminal import console, table
from backfeed.reports.study.text import FIGURES, Summary, alerts, figure_text
from backfeed.scenarios.model.settings.invest import TOTAL_COST
from backfeed.scenarios.phrases import count_of

MOST_PRINTED = 20
TOTAL = "Cost of outages and works, a year", 0, 1.0


def label(summary: Summary) -> str:
    return _label(summary["minimise"])


def _label(key: str) -> str:
    return "Cost of outages a year" if key == "cost" else FIGURES.get(key, TOTAL)[0]


def amount(summary: Summary, value: float | None) -> str:
    """Of the figure that was asked for."""
    _, decimals, factor = FIGURES.get(summary["minimise"], TOTAL)
    return "none" if value is None else f"{round(value * factor, decimals) + 0.0:,.{decimals}f}"


def money(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 2):g}"


def verdict(summary: Summary) -> str:
    budget, count = money(summary["budget"]), len(summary["chosen"])
    if not count:
        return f"Nothing was found that is worth building for {budget}."
    before, after = (amount(summary, summary[key]) for key in ("value_before", "value"))
    built = f"Build {count_of(count, 'work')} for {money(summary['spent'])} of {budget}."
    return f"{built} {label(summary)}: from {before} to {after}."


def remarks(summary: Summary) -> list[str]:
    """How sure the choice is, and what it is worth."""
    among = count_of(len(summary["candidates"]), "candidate")
    if not summary["candidates"]:
        found = ["There is no candidate. Give a price for each kind of work that it may choose."]
    elif summary["bound"] is None:
        found = [f"This is the best choice found among {among}. It is not proved best."]
    elif summary["method"] == "tree":
        found = [f"It is proved best among {among}, by an exact method whose figure the simulation confirms."]
    else:
        found = [f"It is proved best among {among}: every choice within the budget was simulated."]
    if own := summary["one_at_a_time"]:
        found.append(f"Taking candidates one at a time, by benefit over cost, gives {amount(summary, own['value'])}.")
    if summary["net_benefit"] is not None and summary["chosen"]:
        benefit, cost, net = (money(summary[key]) for key in ("yearly_benefit", "yearly_cost", "net_benefit"))
        found.append(f"Each year the works save {benefit} in outages and cost {cost}: a net benefit of {net}.")
    return found + _confirmation(summary)


def net_benefit(summary: Summary) -> tuple[float | None, str]:
    """With its unit and its doubt. Fresh draws go before those that the choice was fitted to."""
    if (fresh := summary["confirmation"]) and (ends := fresh["net_benefit_interval"]):
        return fresh["net_benefit"], f"± {money((ends[1] - ends[0]) / 2)} a year on fresh draws"
    return summary["net_benefit"] if summary["chosen"] else None, "a year"


def _confirmation(summary: Summary) -> list[str]:
    if not (fresh := summary["confirmation"]):
        return []
    found, key = [], summary["minimise"]
    if key != TOTAL_COST:
        low, high = fresh["difference"]["confidence_intervals"][key] or (0, 0)
        is_gain = low < high and (low > 0 if key == "asai" else high < 0)
        change = " ".join(figure_text(fresh["difference"], key, "+"))
        outcome = "which confirms a gain" if is_gain else "so the gain may be chance"
        found.append(f"{_label(key)} changes by {change} on fresh draws (95% confidence), {outcome}.")
    if ends := fresh["net_benefit_interval"]:
        outcome = "pay" if ends[0] > 0 else "do not pay" if ends[1] < 0 else "may or may not pay"
        found.append(
            f"The net benefit is {money(fresh['net_benefit'])} {net_benefit(summary)[1]}, so the works {outcome}."
        )
    return found


def warnings(summary: Summary) -> list[str]:
    parts = (("Before", summary["before"]), ("After", summary["after"]))
    told = [f"{name}: {text}" for name, part in parts for text in alerts(part | {"variants": []})]
    if budgets := summary.get("budgets_not_reached"):
        told.insert(0, f"Smaller budgets that were not reached in the time limit: {'; '.join(map(money, budgets))}.")
    return [text.replace(" runs.csv has the errors.", "") for text in (*summary["notices"], *told)]


def work_rows(summary: Summary) -> list[tuple[str, str, str, str]]:
    return [
        (str(k), work["name"], money(work["cost"]), "" if work["adds"] is None else amount(summary, work["adds"]))
        for k, work in enumerate(summary["works"], 1)
    ]


def figure_rows(summary: Summary) -> list[list[str]]:
    return [
        [name, *(" ".join(figure_text(summary[side], key)).strip() for side in ("before", "after"))]
        for key, (name, *_) in FIGURES.items()
        if key in summary["before"]
    ]


def print_investment(summary: Summary) -> None:
    out, rows = console(), work_rows(summary)
    for line in (verdict(summary), *remarks(summary)):
        out.print(line, markup=False, highlight=False)
    if rows:
        rest = [("", f"and {len(rows) - MOST_PRINTED} more", "", "")] * (len(rows) > MOST_PRINTED)
        out.print(table(("No.", "Work", "Cost", "Adds"), [*rows[:MOST_PRINTED], *rest]))
    out.print(table(("", "Before", "After"), figure_rows(summary)))
    for line in warnings(summary):
        out.print(line, style="yellow", markup=False, highlight=False)
