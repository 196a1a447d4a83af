"""Checks that the weather, the network's coordinates and the crews fit each other."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.network import Network
from backfeed.scenarios.formats.validation import Locate, within
from backfeed.scenarios.model.places import Places, known_system
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.storms.curves import OF_OVERHEAD_LINES, Curve, curve_names
from backfeed.scenarios.model.storms.exposure import curves_of
from backfeed.scenarios.model.storms.hurricanes import Track
from backfeed.scenarios.model.storms.readings import Readings
from backfeed.scenarios.problems import Findings, Place

MOST_MISFIT = 10  # between the lines' lengths and the distances between their ends
LONGEST_LINE_KM, LEAST_WIDTH_KM, LEAST_BUSES = 30, 0.5, 20  # for a network that has no lengths
NEAR_KM, MISSED_KM, FAR_STATION_KM = 300, 500, 300
HIGH_LIMIT_M_S, STRAY_KM = 30, 200


def check_crs(crs: str, place: Place, findings: Findings) -> bool:
    if not (is_sound := known_system(crs) is not None):
        mend = "Give a code such as EPSG:4326, which is longitude and latitude."
        findings.add(place, f"{crs[:60]!r} is not a known system of coordinates", mend)
    return is_sound


def check_places(scenario: Scenario, locate: Locate, findings: Findings) -> None:
    """Without a crs or weather, a scenario may have any scale that it likes."""
    network, km_per_unit = scenario.network, scenario.crew_work.km_per_unit
    places, place = Places(network, km_per_unit), locate(("crs",) if network.crs else ("crew_work", "km_per_unit"))
    if network.crs:
        if not check_crs(network.crs, place, findings):
            return
        if km_per_unit:
            findings.warn(locate(("crew_work", "km_per_unit")), "it is not used, since there is a crs", "Remove it.")
        if all(bus.x is None or bus.y is None for bus in network.buses):
            findings.add(place, "no bus has coordinates", "Give x and y in buses.csv.")
            return
        if not (abs(places.middle_lon_lat[1]) <= 90 and np.isfinite(places.of_buses).all()):
            mend = "Name the system that they are in. In EPSG:4326, x is the longitude and y the latitude."
            findings.add(place, f"the buses' x and y are not places in {network.crs}", mend)
            return
    if (network.crs or (km_per_unit and scenario.weather)) and (cause := _misfit(network, places)):
        mend = "For degrees, write 'crs: EPSG:4326'. For a plan of your own, use crew_work.km_per_unit alone."
        findings.add(place, cause, mend)
    elif network.crs:
        _check_strays(network, places, place, findings)


def _check_strays(network: Network, places: Places, place: Place, findings: Findings) -> None:
    """Such as a bus at 0, 0, where a blank was meant."""
    middle = np.median(places.of_buses.real) + 1j * np.median(places.of_buses.imag)
    apart_km = np.abs(places.of_buses - middle)
    if apart_km.max() > STRAY_KM + MOST_MISFIT * np.quantile(apart_km, 0.9, method="lower"):
        cause = f"bus {network.buses[apart_km.argmax()].id!r} lies {apart_km.max():,.0f} km from the rest"
        findings.add(place, cause, "Correct its x and y, or leave them empty.")


def _misfit(network: Network, places: Places) -> str | None:
    span_km = np.abs(places.of_buses[network.arrays.from_bus] - places.of_buses[network.arrays.to_bus])
    length_km = np.array([line.length_km or 0 for line in network.lines])
    if (is_known := (span_km > 0) & (length_km > 0)).any():
        if 1 / MOST_MISFIT < (ratio := float(np.median(span_km[is_known] / length_km[is_known]))) < MOST_MISFIT:
            return None
        how = f"{ratio:,.0f} times longer" if ratio > 1 else f"{1 / ratio:,.0f} times shorter"
        return f"by their coordinates, the lines are {how} than their length_km"
    width_km = max(np.ptp(places.of_buses.real), np.ptp(places.of_buses.imag))
    if len(network.buses) >= LEAST_BUSES and 0 < width_km < LEAST_WIDTH_KM and not network.crs:
        return f"by its coordinates, the whole network is {1000 * width_km:,.0f} m across"
    if len(network.buses) >= LEAST_BUSES and np.median(span_km) > LONGEST_LINE_KM:
        return f"by their coordinates, most lines are over {LONGEST_LINE_KM} km long"
    return None


def check_weather(scenario: Scenario, locate: Locate, findings: Findings) -> None:
    """Call it only once the coordinates are sound."""
    weather, work, own = scenario.weather, scenario.crew_work, within(locate, "weather")
    for key, field, noun in (("max_wind_m_s", "wind", "wind or track"), ("max_depth_m", "flood", "flood with times")):
        if getattr(work, key) and not (weather and getattr(weather, field) and getattr(weather, field).times_min):
            findings.warn(locate(("crew_work", key)), f"it stops nobody, since the weather has no {noun}", "Give one.")
    if (work.max_wind_m_s or 0) > HIGH_LIMIT_M_S:
        mend = "Give it in m/s: 35 mph is 15.6, and 30 knots are 15.4."
        findings.warn(locate(("crew_work", "max_wind_m_s")), "no crew works in such a wind", mend)
    if not weather:
        return
    places = Places(scenario.network, work.km_per_unit)
    if isinstance(weather.wind, Track):
        _check_track(weather.wind, scenario, places, own(("track",)), findings)
    elif weather.wind:
        _check_stations(weather.wind, places, own(("wind",)), findings)
        last_m_s = weather.wind_factor * weather.wind.table[:, -1].max()
        if weather.wind.times_min[-1] < scenario.horizon_min and last_m_s > (work.max_wind_m_s or math.inf):
            cause = f"its last wind of {last_m_s:g} m/s goes on for good, so crews never work again"
            findings.warn(own(("wind",)), cause, "Add a row for when it drops.")
        if weather.wind.times_min[0] >= scenario.horizon_min or weather.wind.times_min[-1] < 0:
            findings.add(own(("wind",)), "none of its times falls within the run", "Correct the scenario's start.")
    if weather.flood:
        _check_stations(weather.flood, places, own(("flood",)), findings)
        if not weather.fragility:
            findings.warn(own(("flood",)), "it damages nothing without curves", "Add 'fragility: default'.")
    check_curves(scenario, own, findings)


def check_curves(scenario: Scenario, locate: Locate, findings: Findings, may_be_idle: bool = False) -> None:
    weather = scenario.weather
    if not (weather and weather.fragility):
        return
    names, curves = [curve.name for curve in weather.fragility], weather.curves
    for k, curve in enumerate(weather.fragility):
        if curve.name in names[:k]:
            findings.add(locate(("fragility", k, "name")), f"{curve.name!r} is taken", "Give each curve its own name.")
        if (curve.median_m is None) == (curve.median_m_s is None):
            findings.add(
                locate(("fragility", k)), "a curve needs one median", "Give median_m_s, or median_m for water."
            )
    used = {name for own in curves_of(scenario.network, weather) for name in own}
    for name in sorted(used - curves.keys()):
        mend = "Add it here, like '- {name: ..., median_m_s: 45}'. Join several in a cell with +."
        findings.unknown(locate(("fragility",)), "curve", name, curves, mend)
    acting = [curves[name] for name in sorted(used & curves.keys())]
    acting = [curve for curve in acting if (weather.flood if curve.median_m else weather.wind)]
    if not (acting or may_be_idle):
        mend = "Name a curve in the column fragility, or call it 'overhead' to give it to every overhead line."
        findings.warn(locate(("fragility",)), "no line or bus is exposed to this weather", mend)
    for curve in acting if weather.draws_faults else ():
        _check_skills(curve, scenario, locate(("fragility",)), findings)


def check_idle_curves(scenario: Scenario, locate: Locate, findings: Findings) -> None:
    """A listed curve acts only where it is named: by an element, a variant or a candidate."""
    if not (weather := scenario.weather):
        return
    variants = (
        *(scenario.study.variants if scenario.study else ()),
        *(scenario.invest.candidates if scenario.invest else ()),
    )
    changes = [values for own in variants for block in (own.buses, own.lines, own.areas) for values in block.values()]
    changes += [getattr(own, "each_line", {}) for own in variants]
    used = {name for own in curves_of(scenario.network, weather) for name in own} | set(OF_OVERHEAD_LINES)
    used |= {name for own in changes for name in curve_names(str(own.get("fragility", "")))}
    for k, curve in enumerate(weather.fragility):
        if curve.name not in used:
            mend = "Name it in the column fragility. For all overhead lines, call it pole, conductor, tree or overhead."
            findings.warn(locate(("weather", "fragility", k)), f"nothing has the curve {curve.name!r}", mend)


def _check_skills(curve: Curve, scenario: Scenario, place: Place, findings: Findings) -> None:
    skills = {skill for crew in scenario.teams for skill in crew.skills}
    for skill in ("repair", *["clear"] * bool(curve.clear_min)) if scenario.crews else ():
        if skill not in skills:
            cause = f"the damage of the curve {curve.name!r} needs the skill {skill!r}, which no crew has"
            findings.add(place, cause, "Add it to the skills of a crew.")


def _check_track(track: Track, scenario: Scenario, places: Places, place: Place, findings: Findings) -> None:
    if not scenario.network.crs:
        mend = "Give the crs of the buses' x and y, such as 'crs: EPSG:4326' for longitude and latitude."
        findings.add(place, "a track needs to know where on earth the network is", mend)
        return
    times_min = np.linspace(track.times_min[0], track.times_min[-1], 2000)
    apart_km = np.maximum(np.abs(track.eye(places, times_min)) - np.abs(places.of_buses).max(), 0)
    nearest_min, is_in_run = times_min[apart_km.argmin()], (times_min >= 0) & (times_min <= scenario.horizon_min)
    if apart_km.min() > MISSED_KM:
        where = "longitude {:.1f}, latitude {:.1f}".format(*places.middle_lon_lat)
        cause = f"the storm misses the network, which is at {where}, by {apart_km.min():,.0f} km"
        findings.add(place, cause, "Check the storm, that x is the longitude, and that west and south are negative.")
    elif not 0 <= nearest_min <= scenario.horizon_min:
        when = f"{-nearest_min / 60:,.0f} h before the start" if nearest_min < 0 else f"at minute {nearest_min:,.0f}"
        tell = (
            findings.add
            if apart_km[is_in_run].min(initial=math.inf) > max(NEAR_KM, apart_km.min() + 1)
            else findings.warn
        )
        tell(place, f"the storm comes nearest outside the run, {when}", "Change start, utc_offset_h or horizon_min.")


def _check_stations(readings: Readings, places: Places, place: Place, findings: Findings) -> None:
    if not readings.x:
        return
    if all(bus.x is None or bus.y is None for bus in places.network.buses):
        findings.add(place, "it gives places, and no bus has any", "Give x and y in buses.csv.")
        return
    stations, buses = places.from_xy(readings.xy), places.of_buses
    apart = np.nan_to_num(np.abs(stations - buses.mean()), nan=np.inf).min() - (
        size := np.abs(buses - buses.mean()).max()
    )
    is_around = np.isfinite(stations).all() and all(
        own(stations).min() <= own(buses.mean()) <= own(stations).max() for own in (np.real, np.imag)
    )
    if not np.isfinite(stations).all() or (
        apart > (FAR_STATION_KM if places.has_scale else 20 * size) and not is_around
    ):
        findings.add(place, "its x and y lie far from the network", "Give them in the same system as the buses' own.")
