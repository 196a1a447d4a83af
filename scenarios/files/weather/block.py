"""Reads and writes a scenario's `weather` block."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Le

from backfeed.grid.network import Network
from backfeed.scenarios.files.weather.columns import Start
from backfeed.scenarios.files.weather.readings import read_flood, read_wind, write_readings
from backfeed.scenarios.files.weather.tracks import read_track, write_track
from backfeed.scenarios.formats.text_files import find_file
from backfeed.scenarios.formats.validation import Locate, build, field_names, within
from backfeed.scenarios.model.storms.curves import OF_OVERHEAD_LINES, SHIPPED, Curve
from backfeed.scenarios.model.storms.hurricanes import Track
from backfeed.scenarios.model.storms.weather import Weather
from backfeed.scenarios.problems import Findings, InputError

FILES = ("wind.csv", "track.csv", "flood.csv")  # that are written
SETTINGS = [name for name in field_names(Weather) if name not in ("wind", "flood", "fragility")]


@dataclass(frozen=True, kw_only=True)
class _Sources:
    wind: str | None = None
    track: str | None = None
    storm: str | None = None
    flood: str | None = None
    utc_offset_h: Annotated[float, Ge(-14), Le(14)] = 0.0


def read_weather(
    values: Mapping[str, Any], folder: Path, start: Start, network: Network, locate: Locate, findings: Findings
) -> Weather | None:
    known, count = [*field_names(_Sources), "fragility", *SETTINGS], len(findings.problems)
    for key in values.keys() - set(known):
        findings.unknown(locate((key,)), "key", key, known, f"The keys here are {', '.join(known)}.")
    sources = build(_Sources, {key: values.get(key) for key in field_names(_Sources)}, locate, findings)
    weather = build(Weather, {key: values.get(key) for key in SETTINGS}, locate, findings)
    curves = _read_curves(values.get("fragility") or [], within(locate, "fragility"), findings)
    if not (sources and weather) or len(findings.problems) > count:
        return None
    if sources.wind and sources.track:
        findings.add(locate(("track",)), "the wind is given twice", "Keep either wind or track.")
    elif not (sources.wind or sources.track or sources.flood):
        findings.add(locate(()), "it has no wind, track or flood", "Name a file, like 'wind: wind.csv'.")
    elif sources.track and weather.speeds == "gust":
        findings.add(locate(("speeds",)), "a track's winds are one-minute means", "Remove this key.")

    def path_of(key: str) -> Path:
        if not (path := find_file(folder, getattr(sources, key))) or not path.is_file():
            mend = "Give a file, relative to the scenario file."
            raise locate((key,)).error(f"there is no file {str(folder / getattr(sources, key))!r}", mend)
        return path

    start, weather = start._replace(utc_offset_h=sources.utc_offset_h), replace(weather, fragility=curves)
    try:
        if sources.track:
            weather = replace(
                weather, wind=read_track(path_of("track"), sources.storm, locate(("storm",)), start, findings)
            )
        elif sources.wind:
            wind, speeds = read_wind(path_of("wind"), start, weather.speeds, findings)
            weather = replace(weather, wind=wind, speeds=speeds)
            if not values.get("speeds") and speeds == "mean" and any(curve.speeds for curve in curves):
                mend = "Add 'speeds: mean' or 'speeds: gust'. The curves fail far more at a mean than at a gust."
                findings.warn(locate(("wind",)), "its speeds are taken as one-minute means", mend)
        return (
            replace(weather, flood=read_flood(path_of("flood"), start, network, findings)) if sources.flood else weather
        )
    except InputError as error:
        findings.problems += error.problems
        return None


def write_weather(weather: Weather, folder: Path) -> dict[str, Any]:
    """Gives the block."""
    block: dict[str, Any] = {}
    if isinstance(weather.wind, Track):
        write_track(weather.wind, folder / block.setdefault("track", "track.csv"))
    elif weather.wind:
        write_readings(weather.wind, "speed_m_s", folder / block.setdefault("wind", "wind.csv"))
    if weather.flood:
        write_readings(weather.flood, "depth_m", folder / block.setdefault("flood", "flood.csv"))
    curves = [asdict(curve) for curve in weather.fragility]
    return block | {key: getattr(weather, key) for key in SETTINGS} | {"fragility": curves or None}


def _read_curves(items: Any, locate: Locate, findings: Findings) -> tuple[Curve, ...]:
    """One that has a shipped curve's name, or is `like` one, starts from that."""
    items = [items] if items == "default" else items
    if not isinstance(items, list) or any(isinstance(item, list) or item is None for item in items):
        findings.add(
            locate(()),
            "this does not fit here",
            "Write 'default', or a list like '[{name: overhead, median_m_s: 46}]'.",
        )
        return ()
    curves = []
    for k, item in enumerate(items):
        if item == "default":
            named = {str(own.get("name")) if isinstance(own, dict) else own for own in items}
            curves += [SHIPPED[name] for name in OF_OVERHEAD_LINES if name in SHIPPED.keys() - named]
            continue
        values = dict(item) if isinstance(item, dict) else {"name": item, "like": item}
        model = str(values.pop("like", None) or "")
        if model and model not in SHIPPED:
            place = locate((k, "like") if isinstance(item, dict) else (k,))
            findings.unknown(place, "shipped curve", model, SHIPPED, f"They are {', '.join(SHIPPED)}.")
            continue
        shipped = SHIPPED.get(model or str(values.get("name")))
        if curve := build(Curve, (asdict(shipped) if shipped else {}) | values, within(locate, k), findings):
            curves.append(curve)
    return tuple(curves)
