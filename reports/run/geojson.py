"""A run's network, and what befell each load, as GeoJSON."""

from __future__ import annotations

import json
from collections import Counter
from typing import Any

from backfeed.grid.network import Network
from backfeed.simulator.record.record import Record


def has_coordinates(network: Network) -> bool:
    return bool(_places(network))


def geojson(record: Record) -> str:
    """A bus with no coordinates, and a line that ends at one, have no geometry."""
    network, places = record.scenario.network, _places(record.scenario.network)
    table = record.loads.set_index("bus").astype(object)
    rows, names = table.where(table.notna(), None).to_numpy().tolist(), table.columns.tolist()
    loads = {bus: dict(zip(names, row, strict=True)) for bus, row in zip(table.index.tolist(), rows, strict=True)}
    counts = Counter(zip(record.events["event"], record.events["element"], record.events["id"], strict=True))
    features = [
        _feature(
            {"type": "Point", "coordinates": places[bus.id]} if bus.id in places else None,
            {"element": "bus", "id": bus.id, "base_kv": bus.base_kv, "p_kw": bus.p_kw, "source": bus.source}
            | {"faults": counts["fault", "bus", bus.id] + counts["fault", "source", bus.id]}
            | loads.get(bus.id, {}),
        )
        for bus in network.buses
    ]
    for line in network.lines:
        ends = [places.get(line.from_bus), places.get(line.to_bus)]
        told = {name: getattr(line, name) for name in ("id", "from_bus", "to_bus", "switch", "normally_open", "max_a")}
        told["faults"] = counts["fault", "line", line.id]
        told["operations"] = counts["open", "line", line.id] + counts["close", "line", line.id]
        geometry = {"type": "LineString", "coordinates": ends} if all(ends) else None
        features.append(_feature(geometry, {"element": "line"} | told))
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def _places(network: Network) -> dict[str, tuple[float, float]]:
    return {bus.id: (bus.x, bus.y) for bus in network.buses if bus.x is not None and bus.y is not None}


def _feature(geometry: dict[str, Any] | None, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": properties}
