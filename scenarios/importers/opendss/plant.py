"""Sources, loads, generators and storage."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from backfeed.grid.elements import INVERTER_FAULT_PU, MACHINE_FAULT_PU
from backfeed.grid.phases.nodes import leg_kv, legs_of
from backfeed.scenarios.importers.draft import Row
from backfeed.scenarios.importers.opendss.branches import add_admittance
from backfeed.scenarios.importers.opendss.engine import Engine, Terminal, rounded
from backfeed.scenarios.importers.opendss.shapes import Shapes

OPENED = "left out, since they are open, so no plan can use them"
# By load model, for the balanced equivalent: the impedance and current shares, P in the real part and Q in the other.
SHARES = {2: (1 + 1j, 0j), 3: (1j, 0j), 4: (1j, 1 + 0j), 5: (0j, 1 + 1j), 7: (1j, 0j)}
MODELS: dict[int, Row] = {
    2: {"z_share": 1.0, "z_share_q": 1.0},
    3: {"exponent_q": 2.0},
    5: {"i_share": 1.0, "i_share_q": 1.0},
    7: {"z_share_q": 1.0},
}
DEAD_SHARE = 0.05  # of the voltage on the bus's other phases
OTHER_PLANT = ("isource", "indmach012", "vccs", "vsconverter")


def read_sources(engine: Engine) -> None:
    for name in _each_closed(engine, "vsource"):
        (bus, nodes), count = engine.terminals()[0], engine.element.NumPhases()
        row, z_ohm = engine.draft.buses[bus], np.linalg.inv(engine.admittance_s()[:count, :count])
        if row["source"]:
            engine.draft.list("sources left out, since their bus has one already", name)
            continue
        mutual_ohm = z_ohm[0, 1] if count > 1 else 0
        z1_ohm, z0_ohm = z_ohm[0, 0] - mutual_ohm, z_ohm[0, 0] + 2 * mutual_ohm
        phase_kv = engine.number("basekv") / (2 * math.sin(math.pi / count) if count > 1 else 1)
        ohms = {"r": z1_ohm.real, "x": z1_ohm.imag, "r0": z0_ohm.real, "x0": z0_ohm.imag}
        row |= {f"source_{key}_ohm": max(rounded(value), 0.0) for key, value in ohms.items()}
        row |= {
            "source": True,
            "source_v_pu": round(engine.number("pu") * phase_kv * math.sqrt(3) / row["base_kv"], 9),
            "source_angle_deg": math.fmod(engine.number("angle") + 120 * (nodes[0] - 1), 360),
        }


def read_loads(engine: Engine, shapes: Shapes) -> None:
    loads, draft, exports = engine.dss.Loads, engine.draft, list[tuple[list[Row], complex]]()
    for name in _each_closed(engine, "load"):
        loads.Name(name)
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
            add_admittance(engine, f"load.{name}.neutral", terminal.bus, (star, 0), y_s)
        draft.buses[terminal.bus]["customers"] = draft.buses[terminal.bus].get("customers", 0) + loads.NumCust()
        if power_kva.real < 0:
            exports.append((rows, power_kva))
            continue
        zip_shares = (complex(columns.get(key, 0), columns.get(f"{key}_q", 0)) for key in ("z_share", "i_share"))
        draft.add_load(terminal.bus, power_kva, *SHARES.get(model, zip_shares))
        _add_rows(engine, rows, "load", power_kva)
        shapes.note(
            draft.buses[terminal.bus],
            loads.Yearly() or loads.Daily() if scale and not loads.Status() else "",
            power_kva.real,
        )
    for rows, power_kva in (own for own in exports if own[0]):
        draft.add_load(rows[0]["bus"], power_kva)  # which makes generation of it, beside another load
        is_beside = draft.buses[rows[0]["bus"]]["p_kw"] > 0
        _add_rows(engine, rows, "fixed" if is_beside else "load", -power_kva if is_beside else power_kva)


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
        for own in _each_closed(engine, kind):
            name, model, bus = f"{kind}.{own}", int(engine.number("model")), engine.terminals()[0].bus
            band = {"model_min_pu": min(engine.number("vminpu"), 2), "model_max_pu": engine.number("vmaxpu")}
            rows = [coils | band | (MODELS[2] if model == 2 else {}) for coils in _coils(engine)]
            output_kva = -engine.drawn_kva() / _share_given(engine, rows)
            with _connected(engine, name, bus, rows):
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
            is_inverter = kind != "generator" or model == 7
            times = INVERTER_FAULT_PU if is_inverter else 1 / (engine.number("xdpp") or 1 / MACHINE_FAULT_PU)
            draft.add_infeed(name, bus, engine.number("kva") * times, is_inverter)
            if kind != "storage" and name in draft.generators:
                shapes.note(draft.generators[name], engine.text("yearly") or engine.text("daily"), output_kva.real)
            if kind == "generator" and model == 3:
                heading = "generators that hold their voltage in OpenDSS, and here keep the kvar of its solution"
                draft.list(heading, name, output_kva.real)
    for kind in OTHER_PLANT:
        for own in _each_closed(engine, kind):
            draft.add_power(engine.terminals()[0].bus, "gen", -engine.drawn_kva())
            heading = "taken as a fixed power on all their bus's phases, and never counted as lost"
            draft.list(heading, f"{kind}.{own}", abs(engine.drawn_kva().real))


def _each_closed(engine: Engine, kind: str) -> Iterator[str]:
    for name in engine.each(kind):
        if all(engine.open_conductors()):
            engine.draft.list(OPENED, f"{kind}.{name}", engine.number("kw") if kind in ("load", "generator") else 0)
        else:
            yield name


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


@contextmanager
def _connected(engine: Engine, name: str, bus: str, rows: list[Row]) -> Iterator[None]:
    """Whatever units and fixed generation are added meanwhile get these terminals."""
    draft = engine.draft

    def fixed_kva() -> complex:
        return complex(draft.buses[bus].get("gen_kw", 0), draft.buses[bus].get("gen_kvar", 0))

    count, before_kva = len(draft.generators), fixed_kva()
    yield
    for unit in list(draft.generators)[count:]:
        _add_rows(engine, [row | {"name": unit} for row in rows], "generator", 0j)
    if fixed_kva() != before_kva:
        _add_rows(engine, [row | {"name": name} for row in rows], "fixed", fixed_kva() - before_kva)


def _add_rows(engine: Engine, rows: list[Row], kind: str, power_kva: complex) -> None:
    for row in rows:
        powers = {"p_kw": power_kva.real / len(rows), "q_kvar": power_kva.imag / len(rows)}
        engine.draft.parts["loads"].append(row | {"kind": kind} | powers)
