"""Loads, motors, generators and storage."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from backfeed.grid.elements import INVERTER_FAULT_PU, MACHINE_FAULT_PU
from backfeed.grid.phases.nodes import leg_kv, legs_of
from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.opendss.engine import Engine, Terminal
from backfeed.scenarios.importers.opendss.shapes import Response, Shapes
from backfeed.scenarios.importers.phases.rows import add_admittance, add_load_rows, connected

FIXED = 1  # the status of a load that follows nothing
# By load model, for the balanced equivalent: the impedance and current shares, P in the real part and Q in the other.
SHARES = {2: (1 + 1j, 0j), 3: (1j, 0j), 4: (1j, 1 + 0j), 5: (0j, 1 + 1j), 7: (1j, 0j)}
MODELS: dict[int, Row] = {
    2: {"z_share": 1.0, "z_share_q": 1.0},
    3: {"exponent_q": 2.0},
    5: {"i_share": 1.0, "i_share_q": 1.0},
    7: {"z_share_q": 1.0},
}
DEAD_SHARE = 0.05  # of the voltage on the bus's other phases
OTHER_PLANT = ("isource", "vccs", "vsconverter")


class Taker(NamedTuple):
    """A load, or a motor."""

    name: str
    bus: str
    rows: list[Row]
    power_kva: complex
    shape: str
    has_steady_kvar: bool = False
    shares: tuple[complex, ...] = ()


def read_loads(engine: Engine, shapes: Shapes) -> None:
    """Those that give power come last, since beside another load they are generation."""
    draft = engine.draft
    for own in sorted([*_loads(engine, shapes), *_motors(engine, shapes)], key=lambda own: own.power_kva.real < 0):
        is_generation = own.power_kva.real < 0 and draft.buses[own.bus]["p_kw"] > 0
        if is_generation and own.shape:
            with connected(draft, own.name, own.bus, own.rows):
                draft.add_generator(own.name, own.bus, -own.power_kva)
            _follow(draft, shapes, own.name, own.shape, own.power_kva.real)
        elif is_generation:
            draft.add_load(own.bus, own.power_kva)
            add_load_rows(draft, own.rows, "fixed", -own.power_kva)
        else:
            draft.sum_load(own.bus, own.power_kva, *own.shares)
            add_load_rows(draft, own.rows, "load", own.power_kva)
            shapes.add_load(own.bus, own.shape, own.power_kva, own.has_steady_kvar)


def _loads(engine: Engine, shapes: Shapes) -> Iterator[Taker]:
    loads, draft = engine.dss.Loads, engine.draft
    for name in engine.each_closed("load"):
        engine.show(loads, name)
        model = 2 if engine.dss.Solution.LoadModel() == 2 else int(loads.Model())
        scale = engine.dss.Solution.LoadMult() if int(loads.Status()) == 0 else 1
        power_kva = complex(loads.kW() * scale, loads.kvar() * (1 if model in (6, 7) else scale))
        terminal, columns = engine.terminals()[0], _load_model(engine, name, model)
        if _is_on_dead_phases(engine, terminal):
            draft.list("loads left out, since their phases are dead while their bus is live", name, power_kva.real)
            continue
        rows = [{"name": name, **own, **columns} for own in _coils(engine)]
        if not loads.IsDelta() and loads.Rneut() >= 0 and (star := terminal.nodes[-1]):
            y_s = 1 / (complex(loads.Rneut(), loads.Xneut()) or 1e-6)
            add_admittance(draft, f"load.{name}.neutral", terminal.bus, (star, 0), y_s)
        draft.buses[terminal.bus]["customers"] = draft.buses[terminal.bus].get("customers", 0) + loads.NumCust()
        zip_shares = (complex(columns.get(key, 0), columns.get(f"{key}_q", 0)) for key in ("z_share", "i_share"))
        has_shape = scale and int(loads.Status()) != FIXED and (loads.Yearly() or loads.Daily())
        shape, shares = shapes.of_element() if has_shape else "", tuple(SHARES.get(model, zip_shares))
        if rows:
            yield Taker(
                f"load.{name}", terminal.bus, rows, shapes.nominal_kva(shape, power_kva), shape, model in (6, 7), shares
            )


def _motors(engine: Engine, shapes: Shapes) -> Iterator[Taker]:
    """Each draws what it does in the solution, and feeds a fault from behind its locked-rotor impedance."""
    for own in engine.each_closed("indmach012"):
        name, bus, power_kva = f"indmach012.{own}", engine.terminals()[0].bus, engine.drawn_kva()
        stator, rotor = (complex(engine.number(f"pur{part}"), engine.number(f"pux{part}")) for part in "sr")
        z_pu = stator + 1 / (1 / rotor + 1 / (1j * engine.number("puxm")))
        engine.draft.add_motor(bus, engine.number("kva") / abs(z_pu), min(z_pu.real / z_pu.imag, 100))
        heading = "motors taken as steady loads, so their starting current after an outage is not checked"
        engine.draft.list(heading, name, abs(power_kva.real))
        yield Taker(name, bus, [{"name": name, **row} for row in _coils(engine)], power_kva, shapes.of_element())


def _is_on_dead_phases(engine: Engine, terminal: Terminal) -> bool:
    volts = {node: abs(engine.volts_at(terminal.bus, node)) for node in (1, 2, 3)}
    own = [volts[node] for node in terminal.nodes if node in volts]
    return len(own) == 1 and own[0] < DEAD_SHARE * max(volts.values()) > 1


def _load_model(engine: Engine, name: str, model: int) -> Row:
    loads = engine.dss.Loads
    band = {"model_min_pu": min(loads.Vminpu(), 2), "model_max_pu": min(max(loads.Vmaxpu(), 0.1), 1000)}
    columns = band | {"impedance_pu": engine.number("vlowpu")} | MODELS.get(model, {})
    if model == 4:
        return columns | {"exponent": loads.CVRwatts(), "exponent_q": loads.CVRvars()}
    if model == 8:
        z_p, i_p, _, z_q, i_q, _, drop_out_pu = loads.ZipV()
        if drop_out_pu > loads.Vminpu():
            engine.draft.list("loads that do not drop out at low voltage here", name, loads.kW())
        return columns | {"z_share": z_p, "i_share": i_p, "z_share_q": z_q, "i_share_q": i_q}
    return columns


def read_units(engine: Engine, shapes: Shapes) -> None:
    draft = engine.draft
    for kind in ("generator", "pvsystem", "storage"):
        for own in engine.each_closed(kind):
            name, model, bus = f"{kind}.{own}", int(engine.number("model")), engine.terminals()[0].bus
            band = {"model_min_pu": min(engine.number("vminpu"), 2), "model_max_pu": engine.number("vmaxpu")}
            rows = [coils | band | (MODELS[2] if model == 2 else {}) for coils in _coils(engine)]
            output_kva = -engine.drawn_kva() / _share_given(engine, rows)
            with connected(draft, name, bus, rows):
                if kind == "storage":
                    keys = {"soc": "%stored", "soc_min": "%reserve", "efficiency": "%effdischarge"}
                    shares = {column: engine.number(key) / 100 for column, key in keys.items()}
                    draft.add_storage(
                        name, bus, output_kva, engine.number("kwrated"), engine.number("kwhrated"), **shares
                    )
                else:
                    draft.add_generator(
                        name, bus, output_kva, p_max_kw=engine.number("kw") if kind == "generator" else 0
                    )
            is_inverter, rated_kva = kind != "generator" or model == 7, engine.number("kva")
            times = INVERTER_FAULT_PU if is_inverter else 1 / (engine.number("xdpp") or 1 / MACHINE_FAULT_PU)
            if name in draft.generators and (
                kind == "pvsystem" or (kind == "generator" and engine.text("status") != "fixed")
            ):
                response = _solar_response(engine, output_kva.real) if kind == "pvsystem" else None
                _follow(draft, shapes, name, shapes.of_element(), output_kva.real, response)
            draft.add_infeed(name, bus, rated_kva * times, inverter=is_inverter)
            if kind == "generator" and model == 3:
                heading = "generators that hold their voltage in OpenDSS, and here keep the kvar of its solution"
                draft.list(heading, name, output_kva.real)
    for kind in OTHER_PLANT:
        for own in engine.each_closed(kind):
            draft.add_power(engine.terminals()[0].bus, "gen", -engine.drawn_kva())
            heading = "taken as a fixed power on all their bus's phases, and never counted as lost"
            draft.list(heading, f"{kind}.{own}", abs(engine.drawn_kva().real))


def _follow(
    draft: Draft, shapes: Shapes, name: str, shape: str, nominal_kw: float, response: Response | None = None
) -> None:
    """Its rating must admit the shape's peak."""
    if not shape:
        return
    unit = draft.generators[name]
    peak = shapes.add_unit(unit, shape, nominal_kw, response)
    unit["s_max_kva"] = max(math.hypot(unit["p_max_kw"] * max(peak, 1), unit["q_kvar"]), unit.get("s_max_kva", 0))
    if abs(unit["q_kvar"]) > 0.01 * unit["p_max_kw"]:
        draft.list("units whose kvar do not follow their shape, so voltages near them may differ", name)


def _solar_response(engine: Engine, output_kw: float) -> Response:
    """A shape is the irradiance. The inverter clips what the panels then give, and cuts out below a least power."""
    active, curves = engine.element.Name(), engine.dss.XYCurves
    pmpp_kw, rated_kva, degrees, irradiance = map(engine.number, ("pmpp", "kva", "temperature", "irradiance"))
    most_kw = min(
        pmpp_kw * engine.number("%pmpp") / 100,
        rated_kva * (1 if engine.says_yes("wattpriority") else abs(engine.number("pf")) or 1),
    )
    least_kw, points = rated_kva * engine.number("%cutout") / 100, []
    for name in [engine.text("p-tcurve"), engine.text("effcurve")]:
        if name:
            curves.Name(name)
        points.append((np.array(curves.XArray()), np.array(curves.YArray())) if name else (np.zeros(1), np.ones(1)))
    engine.dss.Circuit.SetActiveElement(active)

    def response(values: Array) -> Array:
        panel_kw = values * irradiance * pmpp_kw * np.interp(degrees, *points[0])
        given_kw = np.minimum(panel_kw * np.interp(panel_kw / rated_kva, *points[1]), most_kw)
        return given_kw * (panel_kw >= least_kw) / output_kw

    return response


def _coils(engine: Engine) -> list[Row]:
    is_delta = engine.text("conn") in ("delta", "ll")
    return engine.coils(engine.terminals()[0], engine.element.NumPhases(), is_delta, engine.number("kv"))


def _share_given(engine: Engine, rows: list[Row]) -> float:
    """What a unit gives at the solution's voltage, over its setting."""
    shares = []
    for row in rows:
        legs = legs_of(row["nodes"], row["connection"])
        for a, b in legs:
            v_pu = abs(engine.volts_at(row["bus"], a) - engine.volts_at(row["bus"], b)) / 1e3
            v_pu /= leg_kv(row["kv"], row["connection"], len(legs))
            shares.append(
                (v_pu / (1 if "z_share" in row else min(max(v_pu, row["model_min_pu"], 1e-9), row["model_max_pu"])))
                ** 2
            )
    return max(float(np.mean(shares or [1])), 0.01)
