"""Seeded random networks and scenarios."""

import os
import random
from dataclasses import replace

from backfeed.grid.elements import Battery, Bus, Generator, Line
from backfeed.grid.loads import ColdLoad
from backfeed.grid.network import Network
from backfeed.scenarios.model.crews import Crew, CrewWork
from backfeed.scenarios.model.luck import draw_surprises
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, Limits, OperateTimes, PlannerSettings, Scenario
from backfeed.scenarios.model.surprises import RandomSurprises
from support.sketch import scenario_of

PROFILES = Profiles(
    times_min=(0, 60, 120, 300), names=("home", "sun"), values=((0.6, 1.0, 0.7, 0.9), (0.2, 0.6, 1.0, 0.0))
)


def seeds(count):
    """BACKFEED_SEED_FACTOR=10 tries ten times as many."""
    return range(count * int(os.environ.get("BACKFEED_SEED_FACTOR", "1")))


def random_network(rng, size, ties, plain=False):
    """Ids are shuffled and lines drawn either way. `plain` leaves out all but remote switches and breakers."""
    sources = [f"S{k}" for k in range(rng.randint(1, 2))]
    names = [f"n{k}" for k in rng.sample(range(100), size)]
    buses = [
        Bus(id=name, base_kv=11, source=True, source_max_kva=None if plain else rng.choice([None, None, 350 * size]))
        for name in sources
    ]
    pairs = []
    for k, name in enumerate(names):
        p_kw = rng.choice([0, 100, 200, 300, 500] if plain else [0, 100, 200, 300, 500, -100])
        buses.append(
            Bus(
                id=name,
                base_kv=11,
                p_kw=p_kw,
                q_kvar=0.3 * p_kw,
                priority=rng.choice([1, 1, 1, 10]),
                profile=None if plain else rng.choice([None, "home"]),
                load_breaker=rng.choice(["none", "remote"] if plain else ["none", "remote", "remote", "manual"]),
            )
        )
        pairs.append((sources[k % len(sources)] if k < 2 else rng.choice(names[max(0, k - 4) : k]), name))
    pairs += [tuple(rng.sample(names + sources[:1], 2)) for _ in range(ties)]
    lines = []
    for k, pair in enumerate(pairs):
        is_tie, is_head = k >= size, pair[0] in sources or pair[1] in sources
        switch = rng.choice(["remote"] * 4 + ["manual"] + ["none"] * (not is_tie and not is_head))
        a, b = rng.sample(pair, 2)
        lines.append(
            Line(
                id=f"l{k}",
                from_bus=a,
                to_bus=b,
                r_ohm=rng.uniform(0.1, 1.0),
                x_ohm=rng.uniform(0.1, 1.0),
                normally_open=is_tie,
                max_a=rng.choice([25, 50, 100] if is_tie else [12 * size, 20 * size, None]),
                switch=switch,
                switch_at="both" if plain else rng.choice(["both", "both", "from", "to"]),
                protection="fuse" if not plain and not is_head and switch != "none" and rng.random() < 0.1 else None,
            )
        )
    rng.shuffle(buses)
    return Network(tuple(buses), tuple(lines))


def random_scenario(seed, size=14, method="search"):
    rng = random.Random(seed)
    network = random_network(rng, size, ties=rng.randint(1, 4))
    generators = tuple(
        Generator(
            name=f"G{k}",
            bus=rng.choice(network.buses).id,
            p_max_kw=rng.choice([300, 800]),
            s_max_kva=rng.choice([None, 900]),
            start_up_min=rng.choice([0, 7, 20]),
            energy_kwh=rng.choice([None, 150, 600]),
            profile=rng.choice([None, None, "sun"]),
        )
        for k in range(rng.randint(0, 3))
    )
    targets = [{"line": line.id} for line in network.lines] + [{"bus": bus.id} for bus in network.buses[:4]]
    targets += [{"source": bus.id} for bus in network.buses if bus.source]
    faults = tuple(
        Fault(**target, at_min=rng.choice([0, 0, 1.25, 3, 17, 70]), repair_min=rng.choice([None, 20, 60, 90, 100]))
        for target in rng.sample(targets, rng.randint(1, 3))
    )
    return Scenario(
        network=network,
        horizon_min=300,
        interval_min=30,
        limits=Limits(v_min_pu=rng.choice([0.9, 0.95])),
        operate_min=OperateTimes(remote=rng.choice([0.5, 1]), manual=10),
        locate_min=rng.choice([0, 0, 4]),
        profiles=PROFILES,
        generators=generators,
        faults=faults,
        planner=PlannerSettings(method=method, transfer=rng.choice(["closed", "closed", "open"]), time_limit_s=3),
    )


def random_islands(seed):
    rng, scenario = random.Random(-seed), random_scenario(seed)
    units = [g for g in scenario.generators if g.profile]
    for k in range(rng.randint(1, 4)):
        values = {
            "name": f"U{k}",
            "bus": rng.choice(scenario.network.buses).id,
            "p_max_kw": rng.choice([400, 900, 2000]),
        }
        if rng.random() < 0.7:
            values |= {"grid_forming": True, "step_load_kw": rng.choice([None, 350, 600])}
        if rng.random() < 0.4:
            units.append(Battery(**values, energy_kwh=rng.choice([200, 1500]), soc=rng.uniform(0.3, 1), soc_min=0.1))
        else:
            slow = {"ramp_kw_per_min": rng.choice([None, 50]), "p_min_kw": rng.choice([0, 0, 150])}
            units.append(
                Generator(**values, **slow, start_up_min=rng.choice([0, 7]), energy_kwh=rng.choice([None, 900]))
            )
    scenario = replace(scenario, generators=tuple(units))
    if seed % 3:
        return scenario
    scenario = replace(scenario, crews=(Crew(name="one", depot="S0"), Crew(name="two", depot="S0")))
    chances = RandomSurprises(seed=seed, stuck=0.1, failed_start=0.3, late_repair=0.3, forecast_error=0.05)
    return replace(scenario, surprises=tuple(draw_surprises(chances, scenario)))


def with_taps_and_shunts(rng, network):
    lines = (
        replace(line, tap_ratio=rng.uniform(0.98, 1.02))
        if rng.random() < 0.3
        else replace(line, b_us=rng.uniform(0, 200))
        for line in network.lines
    )
    extras = ({"gen_kw": 100}, {"shunt_kvar": -150}, {"z_share": 0.4, "i_share": 0.3}, {})
    buses = (bus if bus.source else replace(bus, **rng.choice(extras)) for bus in network.buses)
    return Network(tuple(buses), tuple(lines))


def random_field(seed):
    rng, scenario = random.Random(seed), random_scenario(seed)
    lines = tuple(
        replace(line, protection="recloser")
        if line.switch != "none" and rng.random() < 0.3
        else replace(line, locked_out=rng.random() < 0.05)
        for line in scenario.network.lines
    )
    faults = tuple(
        replace(f, temporary=True, repair_min=None) if not f.source and rng.random() < 0.3 else f
        for f in scenario.faults
    )
    scenario = replace(scenario, network=replace(scenario.network, lines=lines), faults=faults, reclose_s=45)
    chances = RandomSurprises(
        seed=seed, stuck=0.15, remote_lost=0.15, failed_start=0.5, late_repair=0.5, forecast_error=0.1
    )
    return replace(scenario, surprises=tuple(draw_surprises(chances, scenario)))


def random_crews(seed):
    rng, scenario = random.Random(seed), random_scenario(seed)
    lines = tuple(replace(line, length_km=rng.uniform(0.2, 2)) for line in scenario.network.lines)
    scenario = replace(
        scenario,
        network=replace(scenario.network, lines=lines),
        crews=tuple(Crew(name=f"crew{k}", depot="S0") for k in range(rng.randint(1, 3))),
        crew_work=CrewWork(patrol_kmh=rng.choice([None, 10])),
    )
    chances = RandomSurprises(seed=seed, stuck=0.1, remote_lost=0.1, failed_start=0.3, late_repair=0.3)
    return replace(scenario, surprises=tuple(draw_surprises(chances, scenario)))


def random_cold(seed):
    return replace(random_scenario(seed), cold_load=ColdLoad(peak_factor=1.8, rise_min=20, decay_min=15))


def random_taps(seed):
    scenario = random_scenario(seed)
    return replace(scenario, network=with_taps_and_shunts(random.Random(seed), scenario.network))


def with_rings(rng, network):
    """Closed rings, coupled sources with impedance, lines in parallel, and a standby route that may shift the phase."""
    lines = [replace(k, normally_open=False) if k.normally_open and rng.random() < 0.4 else k for k in network.lines]
    twins = rng.sample([line for line in lines if not line.normally_open], 2)
    lines += [replace(line, id=f"{line.id}b", r_ohm=line.r_ohm * 1.3, b_us=60) for line in twins]
    a, b = rng.sample(network.buses, 2)
    route = {"r_ohm": 0.2, "x_ohm": 0.8, "normally_open": True, "max_a": 120}
    lines.append(Line(id="in", from_bus=a.id, to_bus="spare", tap_ratio=1, shift_deg=rng.choice([0, 30]), **route))
    lines.append(Line(id="out", from_bus=b.id, to_bus="spare", **route))

    def source_values():
        return {
            "source_v_pu": rng.choice([1, 1.003]),
            "source_angle_deg": rng.choice([0, 0.2]),
            "source_x_ohm": rng.choice([0, 0.3]),
        }

    buses = (replace(bus, **source_values()) if bus.source else bus for bus in network.buses)
    return Network((*buses, Bus(id="spare", base_kv=11)), tuple(lines))


def random_rings(seed):
    scenario = (random_scenario, random_taps, random_cold, random_islands)[seed % 4](seed)
    return replace(scenario, network=with_rings(random.Random(seed), scenario.network))


def random_controls(seed):
    """Two regulators, a switched capacitor, and units that keep a normal output."""
    rng, scenario = random.Random(seed), (random_scenario, random_rings)[seed % 4 == 0](seed * 4)
    network = scenario.network
    regulated = rng.sample([line for line in network.lines if not line.b_us], 2)
    bank, *sites = rng.sample([bus for bus in network.buses if bus.p_kw], 5)

    def regulator(line):
        band = {"control_low_pu": 0.99, "control_high_pu": 1.01, "tap_side": rng.choice(["from", "to"])}
        return replace(line, tap_ratio=1, tap_step_pct=0.625, tap_min=-4, tap_max=4, tap_position=1, **band)

    capacitor = replace(bank, cap_step_kvar=150, cap_steps=3, control_low_pu=0.985, control_high_pu=1.015)
    network = Network(
        tuple(capacitor if bus is bank else bus for bus in network.buses),
        tuple(regulator(line) if line in regulated else line for line in network.lines),
        generators=tuple(
            Generator(
                name=f"U{k}", bus=bus.id, p_max_kw=900, p_kw=rng.choice([200, 900]), profile=rng.choice([None, "sun"])
            )
            for k, bus in enumerate(sites)
        ),
    )
    return replace(scenario, network=network)


def random_storm(seed, feeder_count=6, size=6):
    """A ring of feeders, each from its own source and tied to the next, with crews that drive by the map."""
    rng, buses, lines = random.Random(seed), [], []
    for f in range(feeder_count):
        buses.append(Bus(id=f"S{f}", base_kv=11, source=True, x=3 * f, y=0))
        for k in range(size):
            load = {"p_kw": rng.choice([100, 200, 400]), "profile": rng.choice([None, "home"]) if seed % 2 else None}
            buses.append(Bus(id=f"{f}.{k}", base_kv=11, x=3 * f + rng.random(), y=k + 1, **load))
            above, switch = (
                (f"{f}.{rng.randrange(k)}", rng.choice(["remote", "manual", "none"])) if k else (f"S{f}", "remote")
            )
            wire = {"r_ohm": 0.2, "x_ohm": 0.2, "max_a": 170, "length_km": 1}
            lines.append(Line(id=f"l{f}.{k}", from_bus=above, to_bus=f"{f}.{k}", switch=switch, **wire))
        ends = {"from_bus": f"{f}.{size - 1}", "to_bus": f"{(f + 1) % feeder_count}.{size - 2}"}
        lines.append(Line(id=f"t{f}", normally_open=True, switch=rng.choice(["remote", "manual"]), **ends, **wire))
    struck = rng.sample([line for line in lines if not line.normally_open], 2 * feeder_count)
    return scenario_of(
        Network(tuple(buses), tuple(lines)),
        *(Fault(line=line.id, repair_min=rng.randint(20, 120)) for line in struck),
        horizon_min=2400,
        interval_min=60,
        profiles=PROFILES,
        crews=tuple(Crew(name=f"crew{k}", depot=f"S{k}") for k in range(feeder_count // 2)),
        crew_work=CrewWork(km_per_unit=1),
    )
