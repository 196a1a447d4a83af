"""Reads a pandapower network, from its JSON file or from a net object."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.pandapower.branches import Branches
from backfeed.scenarios.importers.pandapower.columns import note_the_rest
from backfeed.scenarios.importers.pandapower.controls import read_controllers
from backfeed.scenarios.importers.pandapower.plant import read_plant
from backfeed.scenarios.importers.pandapower.profiles import read_simbench_profiles
from backfeed.scenarios.importers.pandapower.protection import read_devices
from backfeed.scenarios.importers.pandapower.tables import OWN, Net, from_json, from_object, name_of, own_columns
from backfeed.scenarios.problems import InputError, Place


def read(path: Path) -> Draft:
    mend = "Save the network with pandapower.to_json."
    try:
        document = json.loads(read_text(path))
        if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
            raise Place(path).error("this is not a pandapower network", mend)
        return _draft(path, from_json(document))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise Place(path).error(f"it cannot be read as a pandapower network ({error!r})", mend) from None


def read_net(net: Mapping[str, Any]) -> Draft:
    return _draft("pandapower net", from_object(net)).finish()


def _draft(file: Path | str, net: Net) -> Draft:
    draft = Draft(file)
    note_the_rest(net, draft)
    _read_buses(net, draft)
    read_plant(net, draft)
    read_devices(net, draft)
    branches = Branches(net, draft)
    read_controllers(net, draft, branches.tap_changers)
    read_simbench_profiles(net, draft)
    return draft


def _read_buses(net: Net, draft: Draft) -> None:
    for index, bus in net.active(draft, "bus"):
        if OWN + "behind" in bus:  # where our export puts the voltage of a source that has an impedance
            net.bus_ids[int(index)] = net.bus_of(bus, OWN + "behind")
            continue
        x, y = _place(bus, net.rows("bus_geodata").get(index, {}))
        net.bus_ids[int(index)] = bus.get(OWN + "id", index)
        values = {"x": x, "y": y, "name": name_of(bus), "feeder": _feeder(bus)} | own_columns(bus)
        draft.add_bus(net.bus_ids[int(index)], bus["vn_kv"], **values)


def _feeder(bus: Row) -> str | None:
    """SimBench has it in the subnet, such as MV3.101_LV4.301_Feeder1, whose middle is the grid below the bus."""
    if own := re.fullmatch(r"([^_]+)_(?:.*_)?(Feeder\d+)", str(bus.get("subnet"))):
        return f"{own[1]} {own[2]}"
    return str(bus["feeder"]) if "feeder" in bus else None


def _place(bus: Row, geodata: Row) -> tuple[float | None, float | None]:
    """A busbar that is drawn as a line stands at its middle. A place that cannot be read is no place."""
    try:
        shape = json.loads(bus["geo"]) if isinstance(bus.get("geo"), str) else bus.get("geo")
        points = shape["coordinates"] if shape else geodata.get("coords") or [geodata["x"], geodata["y"]]
        while isinstance(points[0], list | tuple) and isinstance(points[0][0], list | tuple):
            points = points[0]
        points = points if isinstance(points[0], list | tuple) else [points]
        x, y = (fmean(float(point[axis]) for point in points) for axis in (0, 1))
    except (ValueError, LookupError, TypeError):
        return None, None
    return (x, y) if abs(x) < 1e9 and abs(y) < 1e9 else (None, None)
