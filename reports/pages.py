"""Self-contained HTML pages: the report of a run, and a comparison of several."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from backfeed.reports.diagram.data import diagram_data
from backfeed.reports.run import figures, overview, wording
from backfeed.reports.run.comparison import comparison_rows
from backfeed.simulator.record.record import Record

ALERTS = ("violation", "warning", "stuck", "remote_lost", "failed_start", "late_repair", "shed")


@cache
def _templates() -> Environment:
    folder = Path(__file__).parent / "templates"
    environment = Environment(
        loader=FileSystemLoader(folder), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.globals["asset"] = lambda name: Markup((folder / name).read_text("utf-8"))
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def render(template: str, **values: object) -> str:
    return _templates().get_template(template).render(**values)


def report_page(record: Record) -> str:
    return render(
        "run/report.html",
        scenario=record.scenario,
        summary=record.summary,
        period=" to ".join(wording.clock(record, t, seconds=False) for t in (0, record.scenario.horizon_min)),
        failures=overview.failures(record),
        cards=overview.cards(record),
        protection=wording.protection_text(record.scenario),
        alerts=[row for row in wording.sheet_rows(record) if row["event"] in ALERTS],
        sheet=wording.sheet_rows(record),
        obstacles=wording.obstacle_groups(record),
        plans=[
            {**plan, "clock": wording.clock(record, plan["time_min"]), "quality": wording.plan_quality(plan)}
            for plan in record.summary["plans"]
        ],
        charts={name: inline(figure, name) for name, figure in figures.charts(record).items()},
        diagram=diagram_data(record) | {"opensAt": min((fault.at_min for fault in record.scenario.faults), default=0)},
    )


def comparison_page(records: Mapping[str, Record]) -> str:
    with figures.styled():
        chart = inline(figures.comparison(records), "comparison")
    return render("run/comparison.html", names=list(records), rows=comparison_rows(records), chart=chart)


def inline(figure: Figure, name: str) -> Markup:
    """Matplotlib has escaped the text in it."""
    svg = figures.as_bytes(figure, name, "svg").decode()
    return Markup(svg[svg.index("<svg") :].replace("*{stroke-linejoin", ".chart *{stroke-linejoin"))
