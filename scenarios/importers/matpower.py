"""Reads a MATPOWER case file, with the statements that convert its units."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.importers import matlab
from backfeed.scenarios.importers.accounts import Account
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.problems import Place

LEAST_COLUMNS = {"baseMVA": 1, "bus": 10, "gen": 8, "branch": 11}
PV, SLACK, ISOLATED = 2, 3, 4
HARMLESS_FIELDS = "gencost", "areas", "gentype", "genfuel"
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10"
    " RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT"
    " MU_SF MU_ST"
    " MU_ANGMIN MU_ANGMAX",
}
ACCOUNTS = {
    "bus": Account(
        "BUS_I BUS_TYPE PD QD GS BS VM VA BASE_KV",
        "BUS_AREA ZONE LAM_P LAM_Q MU_VMAX MU_VMIN",
        {"only the scenario's voltage limits apply": "VMAX VMIN"},
    ),
    "gen": Account(
        "GEN_BUS PG QG QMAX QMIN VG GEN_STATUS PMAX PMIN",
        "MBASE APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        {
            "a unit's kvar are not held to its capability curve": "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX",
            "a unit changes its output at once (see ramp_kw_per_min)": "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q",
        },
    ),
    "branch": Account(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_C TAP SHIFT BR_STATUS",
        "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
        {
            "a line has one emergency rating, which is RATE_C": "RATE_B",
            "the angle across a line has no limit": "ANGMIN ANGMAX",
        },
    ),
}


def read(path: Path) -> Draft:
    text = read_text(path)
    struct = re.search(r"(?m)^\s*function\s+(\w+)\s*=", text)
    prefix = f"{struct[1] if struct else 'mpc'}."
    case = {
        name.removeprefix(prefix): value for name, value in matlab.run(path, text).items() if name.startswith(prefix)
    }
    for name, count in LEAST_COLUMNS.items():
        value = case.get(name)
        if (
            not isinstance(value, np.ndarray)
            or value.shape[1] < count
            or not np.isfinite(value[:, [0, count - 1]]).all()
        ):
            raise Place(path).error(
                f"{prefix}{name} is missing, or lacks some of its {count} columns", "Give a version 2 case file."
            )
    base_mva = float(case["baseMVA"][0, 0])
    if base_mva <= 0:
        raise Place(path).error(f"{prefix}baseMVA is not positive", "Correct it.")
    draft = Draft(path)
    if re.search(r"(?m)^\s*\d+\s[^%=]*/\s*sqrt\(3\)", text):
        mend = "If its powers are for one phase, loads and losses here are a third of the real ones."
        draft.note("its base voltages are divided by sqrt(3), and were taken as line to line", mend)
    kinds = _read_buses(draft, case["bus"].tolist())
    _read_names(draft, text, prefix)
    _read_generators(draft, case["gen"].tolist(), kinds)
    _read_branches(draft, case["branch"].tolist(), base_mva, kinds)
    for name in (name for name in case if name not in (*LEAST_COLUMNS, "version", "bus_name")):
        ending = "and that change no outage" if name in HARMLESS_FIELDS else "so whatever they change is missing"
        draft.list(f"fields that are not used, {ending}", name)
    for name, account in ACCOUNTS.items():
        columns, is_set = COLUMNS[name].split(), np.nan_to_num(case[name]).any(axis=0)
        is_set[11:13] &= name != "branch" or (np.abs(case[name][:, 11:13]) < 360).any(axis=0)
        account.note(
            draft, name, (columns[k] if k < len(columns) else f"column {k + 1}" for k in np.flatnonzero(is_set))
        )
    draft.note("every branch is taken as switchable", "A scenario's line_defaults can say otherwise.")
    return draft


def _id(number: float) -> str:
    return repr(number).removesuffix(".0")


def _read_buses(draft: Draft, rows: list[list[float]]) -> dict[str, float]:
    for number, kind, p_mw, q_mvar, g_mw, b_mvar, _, v_pu, angle_deg, base_kv, *_ in rows:
        if not base_kv:
            draft.list("buses with no base voltage, taken as 1 kV", _id(number))
        source: dict[str, Any] = (
            {"source": True, "source_v_pu": v_pu, "source_angle_deg": angle_deg} if kind == SLACK else {}
        )
        draft.add_bus(_id(number), base_kv or 1.0, **source)
        draft.add_load(_id(number), complex(p_mw, q_mvar) * 1e3)
        draft.add_power(_id(number), "shunt", complex(g_mw, -b_mvar) * 1e3)
    return {_id(row[0]): row[1] for row in rows}


def _read_names(draft: Draft, text: str, prefix: str) -> None:
    if cells := re.search(rf"(?m)^\s*{prefix[:-1]}\.bus_name\s*=\s*\{{([^{{}}]*)\}}", text):
        names = [own for own in re.findall(r"%.*|'(?:[^'\n]|'')*'", cells[1]) if own[0] == "'"]
        if len(names) != len(draft.buses):
            draft.note("bus_name is not used, since it does not have one name for each bus")
            return
        for bus, name in zip(draft.buses.values(), names, strict=True):
            bus["name"] = " ".join(name[1:-1].replace("''", "'").split()) or None


def _read_generators(draft: Draft, rows: list[list[float]], kinds: dict[str, float]) -> None:
    for number, (bus, p_mw, q_mvar, q_max, q_min, v_pu, _, status, *more) in enumerate(rows, 1):
        row = draft.bus(_id(bus), f"generator {number}")
        if status <= 0:
            draft.list("generators left out, being out of service, so no plan can use them", number, abs(p_mw) * 1e3)
        elif row["source"]:
            row["source_v_pu"] = v_pu
            if 0 < (p_max_mw := sum(more[:1])) < 1e5:
                heading = "sources whose Pmax is not applied, so a plan may draw more (source_max_kva sets a rating)"
                draft.list(heading, _id(bus), p_max_mw * 1e3)
        else:
            limits = {
                "p_max_kw": sum(more[:1]) * 1e3,
                "p_min_kw": sum(more[1:2]) * 1e3,
                "q_min_kvar": q_min * 1e3,
                "q_max_kvar": q_max * 1e3,
            }
            draft.add_generator(f"gen{number}", _id(bus), complex(p_mw, q_mvar) * 1e3, **limits)
            if kinds[_id(bus)] == PV:
                heading = "generators that do not hold their voltage, so voltages near them may differ"
                draft.list(heading, f"gen{number}", abs(p_mw) * 1e3)


def _read_branches(draft: Draft, rows: list[list[float]], base_mva: float, kinds: dict[str, float]) -> None:
    for number, (a, b, r_pu, x_pu, b_pu, rating_mva, _, most_mva, tap, shift, status, *_) in enumerate(rows, 1):
        base_kv = draft.bus(_id(b), f"branch {number}")["base_kv"]
        base_ohm = base_kv**2 / base_mva
        values = {"b_us": 1e6 * b_pu / base_ohm, "shift_deg": shift} | ({"tap_ratio": tap} if tap else {})
        if 0 < rating_mva < math.inf:
            values["max_a"] = 1e3 * rating_mva / math.sqrt(3) / base_kv
            values["emergency_a"] = (
                values["max_a"] * most_mva / rating_mva if rating_mva < most_mva < math.inf else None
            )
        is_open = status <= 0 or ISOLATED in (kinds.get(_id(a)), kinds[_id(b)])
        draft.add_line(str(number), _id(a), _id(b), complex(r_pu, x_pu) * base_ohm, is_open, **values)
