"""Running a scenario, and keeping its result."""

from __future__ import annotations

import html
import math
import os
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from backfeed.optimizer.plan import Progress
from backfeed.reports.run.geojson import geojson, has_coordinates
from backfeed.scenarios.files.made import taken_scenario
from backfeed.scenarios.files.sheets import read_sheet
from backfeed.scenarios.formats.folders import new_file, new_folder, new_page, with_suffix
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.scenario import PlannerSettings, Scenario
from backfeed.scenarios.model.storms.exposure import as_one_run
from backfeed.scenarios.model.storms.weather import Weather
from backfeed.scenarios.problems import Place
from backfeed.simulator.order.table import order_table
from backfeed.simulator.record.files import is_result_folder, read_record, write_record
from backfeed.simulator.record.record import Record, exposure_table
from backfeed.simulator.run import Stopped, run
from backfeed.simulator.work.notices import notice_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result(Record):
    """A run: its `scenario`, a `summary` dict, and the DataFrames `events`, `dispatch`, `intervals` and `loads`.

    `estimates` has the times that were given out for each area.
    """

    @cached_property
    def exposure(self) -> pd.DataFrame:
        """Each line's peak wind, and its chance of failing in this weather."""
        return exposure_table(self.scenario)

    @cached_property
    def order(self) -> pd.DataFrame:
        """The switching order: everything that someone must do, in turn."""
        return order_table(self)

    @cached_property
    def notices(self) -> pd.DataFrame:
        """The loads that planned work interrupts, with from when and until when."""
        return notice_table(self)

    def find_remedies(self, time_limit_s: float | None = None) -> None:
        """Run it again with each main obstacle eased. The savings go into `summary["remedies"]` and the report.

        A storm is first run again with more crews, and with no time limit given, that is all.
        """
        from backfeed.simulator.remedies.trials import remedies, usual_limit_s, with_more_crews

        limit_s = usual_limit_s(self) if time_limit_s is None else time_limit_s
        options(PlannerSettings, time_limit_s=limit_s)  # it has the same range
        if self.summary["plans"]:  # switching that was given has no obstacles to ease
            found = with_more_crews(self)
            self.summary["remedies"] = found if found and time_limit_s is None else found + remedies(self, limit_s)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result folder, whole or not at all. It may replace an earlier result, but nothing else."""
        from backfeed.reports.pages import order_page

        with new_folder(Path(folder), is_result_folder) as draft:
            write_record(self, self.order, draft)
            (draft / "report.html").write_text(self._page(), "utf-8")
            (draft / "order.html").write_text(order_page(self, self.order), "utf-8")
            if has_coordinates(self.scenario.network):
                (draft / "network.geojson").write_text(geojson(self), "utf-8")

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one HTML file."""
        with new_page(path) as draft:
            draft.write_text(self._page(), "utf-8")

    def save_geojson(self, path: str | os.PathLike[str]) -> None:
        """Write the network and each load's result as a new .geojson file, in the network's own coordinates."""
        if not has_coordinates(self.scenario.network):
            raise Place(self.scenario.name).error("no bus has coordinates", "Give x and y in buses.csv.")
        with new_file(with_suffix(path, ".geojson")) as draft:
            draft.write_text(geojson(self), "utf-8")

    def save_workbook(self, path: str | os.PathLike[str]) -> None:
        """Write the tables as a new .xlsx file."""
        from backfeed.reports.run.workbook import write_workbook

        with new_file(with_suffix(path, ".xlsx")) as draft:
            write_workbook(self, self.order, draft)

    def save_figures(self, folder: str | os.PathLike[str], format: str = "png") -> None:
        """Write each figure as png or svg, into a new or empty folder."""
        from backfeed.reports.run.figures import as_bytes

        if format not in ("png", "svg"):
            raise Place("option format").error(f"{format!r} is not one of the choices", "Write 'png' or 'svg'.")
        with new_folder(Path(folder)) as draft:
            for name, figure in self.figures().items():
                (draft / f"{name}.{format}").write_bytes(as_bytes(figure, name, format))

    def figures(self) -> dict[str, Figure]:
        """Matplotlib figures by name: network, restoration, timeline, limits and, if any ran, generators.

        With weather there are also storm, crews and estimates.
        """
        from backfeed.reports.diagram.network_figure import network_figure
        from backfeed.reports.pages import all_charts
        from backfeed.reports.storm.story import Story

        return {"network": network_figure(self), **all_charts(self, Story(self) if self.scenario.weather else None)}

    def _page(self) -> str:
        from backfeed.reports.pages import report_page

        return report_page(self, self.order)

    def _repr_html_(self) -> str:
        # A frame keeps the report's styles and scripts apart from the notebook's.
        frame = 'sandbox="allow-scripts" title="Restoration report" style="width:100%;height:900px;border:0"'
        return f'<iframe {frame} srcdoc="{html.escape(self._page())}"></iframe>'

    def __repr__(self) -> str:
        figures = ", ".join(f"{key}={self.summary[key]:.6g}" for key in ("ens_kwh", "operations", "violations"))
        return f"Result({self.scenario.name!r}, {figures})"


def simulate(
    scenario: Scenario,
    *,
    model: str | None = None,
    method: str | None = None,
    max_steps: int | None = None,
    time_limit_s: float | None = None,
    seed: int | None = None,
    replay: str | os.PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
    trip_overloads: bool = False,
    weather_seed: int | None = None,
) -> Result:
    """Play a scenario out. Settings given here take the place of those in its `planner` and `weather` blocks.

    `replay` names a switching sheet to carry out instead of planning, and with `trip_overloads` its overloads trip as
    in a drill. `progress` is called while a plan is made, with an object that has `stage`, `time_min`, `elapsed_s`
    and `objective`, and each second between plans, with `left_s` too. After Ctrl-C, the KeyboardInterrupt has a
    `result` with what had been simulated, if any switching had been done.
    """
    scenario = taken_scenario(scenario, "simulate")
    if trip_overloads and replay is None:
        raise Place("option trip_overloads").error(
            "only a replayed sheet has overloads to trip", "Add a sheet to replay."
        )
    if weather_seed is not None:
        if not (scenario.weather and scenario.draws_damage):
            raise Place("option weather_seed").error("no weather draws faults in this scenario", "Leave it out.")
        scenario = replace(scenario, weather=replace(scenario.weather, seed=options(Weather, seed=weather_seed).seed))
    if scenario.study and (not (scenario.faults or scenario.draws_damage) or math.isinf(scenario.horizon_min)):
        raise Place(scenario.name).error(
            "this is a study, and a single run needs faults and a horizon_min", "Use 'backfeed study' for it."
        )
    scenario = as_one_run(scenario)
    given = {"model": model, "method": method, "max_steps": max_steps, "time_limit_s": time_limit_s, "seed": seed}
    values = asdict(scenario.planner) | {key: value for key, value in given.items() if value is not None}
    scenario = replace(scenario, planner=options(PlannerSettings, **values))
    sheet = None if replay is None else read_sheet(Path(replay), scenario)
    try:
        return Result(**vars(run(scenario, sheet, progress, trip_overloads)))
    except Stopped as stop:
        raise Stopped(Result(**vars(stop.result))) from None


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    return Result(**vars(read_record(Path(folder))))
