"""Self-contained HTML pages: a run's report and switching order, and a comparison of several."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from backfeed.reports.diagram.data import diagram_data
from backfeed.reports.run import causes, figures, overview, wording, work
from backfeed.reports.run.order import by_crew, order_rows
from backfeed.reports.storm.charts import charts as storm_charts
from backfeed.reports.storm.map_data import map_data
from backfeed.reports.storm.story import Story
from backfeed.simulator.record.hindrances import blame, hindrances
from backfeed.simulator.record.record import Record

ALERTS = ("violation", "warning", "stuck", "remote_lost", "failed_start", "late_repair", "shed")
MOST_ROWS, MOST_CAUSES = 2000, 100  # beyond these, a browser is slow to open a report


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


def report_page(record: Record, order: pd.DataFrame) -> str:
    held = hindrances(record)
    worst, sheet = causes.worst_loads(record, held), wording.sheet_rows(record)
    storm = Story(record) if record.scenario.weather else None
    return render(
        "run/report.html",
        storm=storm,
        storm_map=storm and map_data(storm),
        scenario=record.scenario,
        summary=record.summary,
        period=_period(record),
        failures=overview.failures(record, blame=blame(record, held)),
        cards=overview.cards(record),
        protection=wording.protection_text(record.scenario),
        alerts=[row for row in sheet if row["event"] in ALERTS],
        sheet=wording.shortened(sheet, MOST_ROWS, ALERTS),
        order=order_rows(record, order.head(MOST_ROWS)),
        causes=causes.cause_rows(record, held[:MOST_CAUSES]),
        counts={"sheet": len(sheet), "steps_left": len(order) - MOST_ROWS, "causes": len(held)},
        rest_kwh=record.summary["ens_kwh"] - sum(own.loads["ens_kwh"].sum() for own in held),
        worst=worst,
        notices=work.notice_rows(record)[:MOST_ROWS],
        overloads=wording.overload_rows(record)[:MOST_CAUSES],
        worst_hit=causes.worst_hit(record, worst),
        remedies=causes.remedy_rows(record),
        plans=[
            {
                **plan,
                "clock": wording.clock(record, plan["time_min"]),
                "quality": wording.plan_quality(plan),
                "solver_work": wording.solver_work(plan),
            }
            for plan in record.summary["plans"]
        ],
        charts={name: inline(figure, name) for name, figure in all_charts(record, storm).items()},
        diagram=diagram_data(record)
        | {"opensAt": min(_beginnings_min(record), default=0), "outages": causes.outage_data(record, held)},
    )


def _beginnings_min(record: Record) -> list[float]:
    permits_min = (job["permit_min"] for job in record.summary.get("work", ()))
    return [*(fault.at_min for fault in record.scenario.faults), *(own for own in permits_min if own is not None)]


def all_charts(record: Record, storm: Story | None) -> dict[str, Figure]:
    return figures.charts(record) | (storm_charts(storm) if storm else {})


def order_page(record: Record, order: pd.DataFrame) -> str:
    rows = order_rows(record, order)
    return render(
        "run/order.html",
        scenario=record.scenario,
        period=_period(record),
        is_stopped="stopped_at_min" in record.summary,
        failures=overview.failures(record, only_found=True),
        alerts=[row for row in wording.sheet_rows(record) if row["event"] == "violation"],
        caveats=wording.caveats(record, most_overloads=40),
        order=rows,
        crews=by_crew(rows),
        notices=work.notice_rows(record),
    )


def _period(record: Record) -> str:
    return " to ".join(wording.clock(record, t, seconds=False) for t in (0, record.scenario.horizon_min))


def comparison_page(names: list[str], rows: list[list[str]], records: Mapping[str, Record]) -> str:
    """Studies have no `records`, and so no curves."""
    with figures.styled():
        chart = inline(figures.comparison(records), "comparison") if records else None
    return render("run/comparison.html", names=names, rows=rows, chart=chart)


def inline(figure: Figure, name: str) -> Markup:
    """Matplotlib has escaped the text in it."""
    svg = figures.as_bytes(figure, name, "svg").decode()
    return Markup(svg[svg.index("<svg") :].replace("*{stroke-linejoin", ".chart *{stroke-linejoin"))
