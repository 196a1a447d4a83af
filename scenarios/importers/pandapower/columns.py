"""What becomes of each table and column of a pandapower net."""

from __future__ import annotations

from backfeed.scenarios.importers.accounts import Account
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.pandapower.tables import OWN, Net, power_kva

CARRY_POWER = [
    "dcline",
    "svc",
    "ssc",
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "b2b_vsc",
    "line_dc",
    "load_dc",
    "source_dc",
]
HARMLESS_TABLES = ["measurement", "pwl_cost", "poly_cost", "group", "line_geodata", "bus_dc", "substation", "loadcases"]
# Labels, SimBench's among them, and what only a search for the cheapest dispatch reads.
LABELS = "name std_type geo coords zone subnet substation voltLvl phys_type equipment origin_id description profile"
DISPATCH = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
PHASE_POWERS = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
TAP = "tap_side tap_neutral tap_min tap_max tap_step_percent tap_step_degree tap_pos tap_changer_type tap_phase_shifter"
SECOND_TAP = " ".join(name.replace("tap_", "tap2_") for name in TAP.split())
Q_CURVE = {"a unit's kvar are not held to its capability curve": "reactive_capability_curve"}
Q_CURVE_DATA = "id_q_capability_characteristic curve_style"
TAP_TABLE = {"an impedance and a ratio do not follow the table of taps": "tap_dependency_table tap_dependent_impedance"}
VOLTAGE_LIMITS = {"only the scenario's voltage limits apply": "min_vm_pu max_vm_pu"}
AUTO_TAP = {"a tap with no controller stays where it is": "autoTap autoTapSide autoTapSetp"}
UNEVEN = Account(f"bus scaling {PHASE_POWERS}", "type current_source sn_mva sn_a_mva sn_b_mva sn_c_mva")
WARD = "bus ps_mw qs_mvar pz_mw qz_mvar"

# An option that would give a harmless column an effect, such as `distributed_slack`, gets a note of its own.
ACCOUNTS = {
    "bus": Account("vn_kv feeder", "type", VOLTAGE_LIMITS),
    "bus_geodata": Account("x y"),
    "ext_grid": Account(
        "bus vm_pu va_degree max_p_mw s_sc_max_mva s_sc_min_mva rx_max rx_min x0x_max x0x_min r0x0_max r0x0_min",
        "slack_weight controllable type p_disp_mw sn_mva",
        {"a plan may draw or return more than a source's limits": "min_p_mw min_q_mvar max_q_mvar"},
    ),
    "load": Account(
        "bus p_mw q_mvar scaling const_z_percent const_i_percent"
        " const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
        f"sn_mva type {DISPATCH}",
    ),
    "asymmetric_load": UNEVEN,
    "asymmetric_sgen": UNEVEN,
    "motor": Account(
        "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling cos_phi_n efficiency_n_percent"
        " lrc_pu vn_kv rx"
    ),
    "ward": Account(WARD),
    "xward": Account(WARD, "slack_weight", {"an extended ward holds no voltage": "r_ohm x_ohm vm_pu"}),
    "shunt": Account(
        "bus p_mw q_mvar vn_kv step max_step",
        "id_characteristic_table",
        {"a shunt's steps are taken as equal, so voltages near it may differ": "step_dependency_table"},
    ),
    "sgen": Account(
        f"bus p_mw q_mvar sn_mva scaling {DISPATCH} k rx current_source generator_type max_ik_ka kappa lrc_pu",
        f"type {Q_CURVE_DATA}",
        Q_CURVE | {"an inverter's fault current lags as the grid's does": "current_angle_degree"},
    ),
    "gen": Account(
        f"bus p_mw vm_pu sn_mva scaling slack {DISPATCH} vn_kv xdss_pu rdss_ohm cos_phi pg_percent",
        f"type slack_weight {Q_CURVE_DATA}",
        Q_CURVE
        | VOLTAGE_LIMITS
        | {"a power station's two parts are corrected apart, by IEC 60909": "power_station_trafo"},
    ),
    "storage": Account(
        "bus p_mw q_mvar sn_mva scaling soc_percent min_e_mwh max_e_mwh min_p_mw efficiency_percent",
        "type controllable",
        {
            "a battery charges at up to its rating, and gives kvar within that": "max_p_mw min_q_mvar max_q_mvar",
            "a battery keeps its charge": "self-discharge_percent_per_day",
        },
    ),
    "switch": Account("bus element et type closed z_ohm in_ka"),
    "line": Account(
        "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel"
        " max_loading_percent r0_ohm_per_km x0_ohm_per_km c0_nf_per_km endtemp_degree type",
        "alpha temperature_degree_celsius tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m"
        " air_temperature_degree_celsius reference_temperature_degree_celsius solar_radiation_w_per_sq_m"
        " solar_absorptivity emissivity r_theta_kelvin_per_mw mc_joule_per_m_k",
        {"no leakage adds to an earth fault": "g0_us_per_km"},
    ),
    "trafo": Account(
        "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree parallel df"
        f" max_loading_percent {TAP} vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial"
        " rn_ohm xn_ohm",
        "id_characteristic_table oltc pt_percent",
        TAP_TABLE
        | AUTO_TAP
        | {
            "a second tap changer stays at neutral, so voltages may differ": SECOND_TAP,
            "a power station's two parts are corrected apart, by IEC 60909": "power_station_unit",
            "the core is put half at each end, so losses may differ slightly": "leakage_resistance_ratio_hv"
            " leakage_reactance_ratio_hv",
        },
    ),
    "trafo3w": Account(
        " ".join(
            f"{side}_bus sn_{side}_mva vn_{side}_kv"
            + "".join(f" {name}_{side}_percent" for name in ("vk", "vkr", "vk0", "vkr0"))
            for side in ("hv", "mv", "lv")
        )
        + f" pfe_kw i0_percent loss_side shift_mv_degree shift_lv_degree max_loading_percent {TAP} tap_at_star_point"
        " vector_group",
        "id_characteristic_table",
        TAP_TABLE | AUTO_TAP,
    ),
    "impedance": Account(
        "from_bus to_bus sn_mva rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu rft0_pu xft0_pu rtf0_pu xtf0_pu",
        "",
        {"an impedance's shunts add nothing to an earth fault": "gf0_pu bf0_pu gt0_pu bt0_pu"},
    ),
    "controller": Account("object", "order level initial_run recycle"),
    "protection": Account("object"),
}
EVERYWHERE = frozenset(["in_service", *LABELS.split()])


def note_the_rest(net: Net, draft: Draft) -> None:
    """Call it before any reader has added to the rows. A cell that is empty, 0 or false sets nothing."""
    for name in net.options:
        draft.list("user_pf_options that are not followed, so voltages may differ from pandapower's", name)
    for table, rows in net.tables.items():
        if table in ACCOUNTS:
            active = (row for row in rows.values() if row.get("in_service", True) or "bus" not in row)
            given = dict.fromkeys(name for row in active for name, value in row.items() if _is_set(value))
            ACCOUNTS[table].note(
                draft, table, (own for own in given if own not in EVERYWHERE and not own.startswith(OWN))
            )
        elif table in CARRY_POWER:
            for index, row in rows.items():
                heading = "left out, so what they carry or control is missing before and after a fault"
                draft.list(heading, f"{table} {index}", abs(power_kva(row).real))
        elif rows and not table.startswith(("res_", "_")):
            ending = "and that change no outage" if table in HARMLESS_TABLES else "so whatever they change is missing"
            draft.list(f"tables that are not used, {ending}", f"{table} ({len(rows)})")


def _is_set(value: object) -> bool:
    return not isinstance(value, int | float | str) or bool(value)
