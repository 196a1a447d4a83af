"""Small networks written in a line or two."""

from backfeed.grid.elements import Bus, Line
from backfeed.grid.network import Network
from backfeed.scenarios.model.scenario import OperateTimes, Scenario

KW_PER_A = 3**0.5 * 11


def sketch(lines, loads, buses=None, **line_values):
    """`lines` is like "A-a a-b b~B", where ~ is a tie; ids in capitals are sources. Voltage drops are negligible.

    Keyword arguments such as a_b={"max_a": 10} set a line's values; `buses` does the same by bus.
    """
    records, names = [], {}
    for text in lines.split():
        a, b = text.rstrip("'").replace("~", "-").split("-")
        names |= dict.fromkeys((a, b))
        values = {"r_ohm": 0.001, "x_ohm": 0.001, **line_values.get(f"{a}_{b}" + "_" * text.count("'"), {})}
        records.append(Line(id=text, from_bus=a, to_bus=b, normally_open="~" in text, **values))
    bus_records = [
        Bus(id=name, base_kv=11, source=name.isupper(), p_kw=loads.get(name, 0), **(buses or {}).get(name, {}))
        for name in names
    ]
    return Network(tuple(bus_records), tuple(records))


def rated(kw):
    return {"max_a": kw / KW_PER_A}


def scenario_of(network, *faults, **values):
    """An hour, with one minute for a remote operation and ten for a manual one."""
    values = {"horizon_min": 60, "operate_min": OperateTimes(remote=1, manual=10), **values}
    return Scenario(network=network, faults=faults, **values)


def rows(result, *events):
    chosen = result.events[result.events.event.isin(events)]
    return [(row.time_min, row.event, row.id) for row in chosen.itertuples()]


def operations(result):
    return rows(result, "open", "close")
