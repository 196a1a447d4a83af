"""Random storms with shifts, skills and mobile units, and a check of the crews that shares no code with the product."""

import random
import textwrap
from dataclasses import replace

import numpy as np

from backfeed.grid.elements import Generator, MobileGenerator
from backfeed.scenarios.model.crews import Crew, CrewWork, Shift
from backfeed.scenarios.model.scenario import Fault, Limits, OperateTimes, PlannerSettings, Scenario
from backfeed.scenarios.model.storms.curves import Curve
from backfeed.scenarios.model.storms.readings import Readings
from backfeed.scenarios.model.storms.weather import Weather
from backfeed.scenarios.model.surprises import Surprise
from support.random_cases import random_network

SLACK_MIN = 1e-4


def blowing(*points):
    """The same wind everywhere, by pairs of a minute and a speed."""
    times_min, speeds = zip(*points, strict=True)
    return Readings(times_min=tuple(map(float, times_min)), values=(tuple(map(float, speeds)),))


def random_shifts(seed, is_hidden=False):
    """All is known at minute 0, unless `is_hidden`. One crew can do anything, and never leaves."""
    rng = random.Random(f"shifts {seed}")
    network = random_network(rng, rng.choice([10, 18]), ties=rng.randint(0, 3), plain=True)
    lines = [
        replace(
            line,
            length_km=rng.uniform(0.5, 4),
            switch=rng.choice([line.switch, "manual"]) if line.switch != "none" else "none",
        )
        for line in network.lines
    ]
    buses = [replace(bus, x=rng.uniform(0, 6), y=rng.uniform(0, 6)) for bus in network.buses]
    network, ids = replace(network, buses=tuple(buses), lines=tuple(lines)), [bus.id for bus in buses]

    def shift():
        return rng.choice([None, *(Shift(start=start, hours=rng.choice([3, 8, 16])) for start in ("06:00", "19:30"))])

    crews = [Crew(name="All", depot=ids[0], shift=shift(), from_min=rng.choice([0, 0, 90]))]
    for k in range(rng.randint(0, 3)):
        from_min = rng.choice([0, 0, 200])
        crews.append(
            Crew(
                name=f"C{k}",
                depot=rng.choice(ids),
                count=rng.choice([1, 1, 2]),
                shift=shift(),
                from_min=from_min,
                until_min=rng.choice([None, None, from_min + 25, from_min + 170]),
                skills=tuple(rng.sample(["switch", "patrol", "clear", "repair"], rng.randint(1, 4))),
            )
        )
    faults = tuple(
        Fault(
            line=line.id,
            at_min=rng.choice([0, 20, 45, 200]) * is_hidden,
            repair_min=rng.choice([30, 100, 400]),
            clear_min=rng.choice([0, 0, 45, 200]),
        )
        for line in rng.sample(lines, rng.randint(1, 5))
    )
    gales = [(*rng.choices([5, 10, 14, 24], k=4), 5) for _ in range(2)]
    wind = Readings(times_min=(0, 60, 200, 400, 600), values=tuple(gales), x=(0, 6), y=(3, 3))
    curves = (Curve(name="overhead", median_m_s=40, spread=0.3, clear_min=20, repair_min=90),) * (
        is_hidden and seed % 2
    )
    loaded = [bus for bus in buses if bus.p_kw > 0]
    return Scenario(
        network=network,
        start_min=rng.choice([0, 500, 1200]),
        horizon_min=40_000,
        interval_min=600,
        limits=Limits(v_min_pu=0.9),
        operate_min=OperateTimes(remote=0.5, manual=10),
        faults=faults,
        weather=Weather(wind=wind, fragility=curves, seed=seed),
        crews=tuple(crews),
        crew_work=CrewWork(
            km_per_unit=1,
            max_wind_m_s=rng.choice([None, 16]),
            patrol_kmh=rng.choice([None, 8, 8]) if is_hidden else None,
            repair_order=rng.choice(["optimised"] * 3 + ["first_come"]),
        ),
        generators=tuple(
            Generator(
                name="Set",
                bus=bus.id,
                p_max_kw=rng.choice([100, 2000]),
                standby=True,
                energy_kwh=rng.choice([None, 300]),
            )
            for bus in rng.sample(loaded, rng.randint(0, 1))
        ),
        mobile_generators=tuple(
            MobileGenerator(name=f"M{k}", depot=ids[0], p_max_kw=rng.choice([300, 900]), connect_min=20, **tank)
            for k in range(rng.choice([0, 0, 1, 2]))
            for tank in [rng.choice([{}, {"energy_kwh": 2000}, {"energy_kwh": 2000, "refuel_min": 240}])]
        ),
        surprises=(Surprise(late_repair=faults[0].id, delay_min=70),) * (is_hidden and rng.random() < 0.3),
        planner=PlannerSettings(method="search", time_limit_s=0.3),
    )


def activities(result):
    """Each crew's trips and work: its name, the event, and the minutes between which it went on."""
    events, found = result.events, []
    for name, own in events[events.element == "crew"].groupby("id"):
        rows = list(own.itertuples())
        for row, end_min in zip(rows, [*own.time_min[1:], result.scenario.horizon_min], strict=True):
            if row.event == "work" and row.detail.startswith("to "):  # it may then stand by at its switch
                end_min = min(end_min, row.time_min + result.scenario.operate_min.manual)
            found += [(name, row, row.time_min, end_min)] * (row.event in ("travel", "work", "patrol"))
    return found


def assert_crews_keep_their_hours(result, wind_m_s):
    """`wind_m_s` gives the wind at a bus, at some minutes."""
    scenario, crews, done_min = result.scenario, {}, {}
    for crew in scenario.crews:
        crews |= {crew.name if crew.count == 1 else f"{crew.name} {k + 1}": crew for k in range(crew.count)}
    places = {name: crew.depot for name, crew in crews.items()}
    for name, row, start_min, end_min in activities(result):
        crew, words = crews[name], row.detail.split()
        skill = (
            {"to": "switch", "on": "clear" if "trees" in words else "repair"}[words[0]]
            if row.event == "work"
            else row.event
        )
        assert skill == "travel" or skill in crew.skills
        if skill in ("clear", "repair"):
            done_min.setdefault((skill, words[-1]), []).append((start_min, end_min))
        if end_min - start_min < 2 * SLACK_MIN:
            continue
        if skill == "travel":
            places[name] = words[-1]
        elif skill != "patrol":
            places[name] = scenario.site_of(*words[-2:])
        times_min = np.linspace(start_min + SLACK_MIN, end_min - SLACK_MIN, 50)
        assert crew.from_min <= times_min[0] and times_min[-1] <= (crew.until_min or np.inf), (name, row)
        if crew.shift:
            hours, minutes = map(int, crew.shift.start.split(":"))
            assert ((scenario.start_min + times_min - 60 * hours - minutes) % 1440 <= 60 * crew.shift.hours).all(), (
                name,
                row,
            )
        if scenario.crew_work.max_wind_m_s and skill != "patrol":
            assert wind_m_s(places[name], times_min).max() <= scenario.crew_work.max_wind_m_s + 1e-6, (name, row)
    repaired = set(result.events.id[result.events.event == "repair"])
    for fault in (fault for fault in scenario.faults if fault.id in repaired):
        cleared, mended = (sorted(done_min.get((skill, fault.id), [])) for skill in ("clear", "repair"))
        spans = np.array([*cleared, *mended])
        assert (spans[1:, 0] >= spans[:-1, 1] - SLACK_MIN).all()
        assert abs(sum(b - a for a, b in cleared) - fault.clear_min) < SLACK_MIN
        assert abs(sum(b - a for a, b in mended) - fault.repair_min - scenario.repair_delay_min(fault)) < SLACK_MIN


def between_two_stations(scenario):
    """The wind of `random_shifts`."""
    wind = scenario.weather.wind

    def wind_m_s(bus, times_min):
        west, east = (np.interp(times_min, wind.times_min, own) for own in wind.values)
        return west + (east - west) * scenario.network.bus(bus).x / 6

    return wind_m_s


BUSES = """bus,base_kv,p_kw,customers,source,x,y
A,11,0,0,1,0,0
a,11,100,10,0,5,0
b,11,200,20,0,10,0
"""
LINES = """line,from_bus,to_bus,r_ohm,x_ohm,length_km,switch
A-a,A,a,0.01,0.01,5,remote
a-b,a,b,0.01,0.01,5,remote
"""


def written(folder, text, buses=BUSES, lines=LINES, **tables):
    """A scenario file. By default its network is a road of 10 km from the source A, by a, to b."""
    (folder / "net").mkdir(exist_ok=True)
    buses, lines = ("q_kvar," + buses, "normally_open," + lines)
    buses, lines = (rows.strip().replace("\n", "\n0,") for rows in (buses, lines))
    for name, rows in {"net/buses": buses, "net/lines": lines, **tables}.items():
        (folder / f"{name}.csv").write_text(rows)
    usual = {"horizon_min": 3000, "operate_min": "{remote: 0, manual: 0}", "planner": "{method: search}"}
    text = textwrap.dedent(text) + "".join(f"\n{key}: {own}" for key, own in usual.items() if f"{key}:" not in text)
    (folder / "s.yaml").write_text("format: 1\nnetwork: net\n" + text)
    return folder / "s.yaml"
