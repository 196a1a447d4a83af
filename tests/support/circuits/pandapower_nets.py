"""Random pandapower nets, over all the elements and options that are read, and pandapower's answers for them."""

import copy
import math
import random

import pandapower as pp
from pandapower.shortcircuit import calc_sc

GROUPS = ["Dyn", "Dyn", "YNd", "YNyn", "Yyn", "YNy", "Yy", "Dd", "Yzn", "ZNyn", "ZNd"]
GROUPS_OF_THREE = ["YNynd", "YNdyn", "YNyd", "Yynd", "Dynyn", "YNdd", "Ydyn", "Yyd"]


def random_net(seed):
    return Maker(random.Random(seed)).net


class Maker:
    def __init__(self, rng):
        self.rng, self.net = rng, pp.create_empty_network(f_hz=rng.choice([50, 60]), sn_mva=rng.choice([1, 1, 10]))
        self.is_odd = rng.random() < 0.25  # it may then hold what is only noted
        grid, station = self.bus(110), self.bus(20)
        for _ in range(rng.choice([1, 1, 2])):
            self.grid(grid)
        buses = [station]
        if rng.random() < 0.3:
            self.three_windings(grid, station, tertiary := self.bus(10))
            self.plant(tertiary, 2)
        else:
            self.transformer(grid, station, 40)
        for _ in range(rng.randint(2, 5)):
            self.branch(rng.choice(buses), bus := self.bus(20))
            buses.append(bus)
            if not (self.net.switch.query("et == 'b' and element == @bus").z_ohm == 0).any():  # it would fuse the two
                self.plant(bus, 1)
        if rng.random() < 0.6:
            self.branch(*rng.sample(buses, 2), is_tie=True)
        for _ in range(rng.randint(0, 2)):
            self.transformer(rng.choice(buses), low := self.bus(0.4), 0.63)
            self.plant(low, 0.1)

    def bus(self, kv):
        return pp.create_bus(self.net, kv)

    def grid(self, bus):
        u = self.rng.uniform
        ratios = {f"{name}_{case}": u(*span) for case in ("max", "min") for name, span in RATIOS.items()}
        pp.create_ext_grid(self.net, bus, 1.02, s_sc_max_mva=u(1500, 4000), s_sc_min_mva=u(500, 1400), **ratios)

    def tap(self, sides):
        rng = self.rng
        if rng.random() < 0.3:
            return {}
        kind = rng.choice(["Ratio", "Ratio", "Symmetrical", None])
        steps = {"tap_neutral": 1, "tap_min": -4, "tap_max": 4, "tap_pos": rng.randint(-2, 3), "tap_step_percent": 1.5}
        return {"tap_side": rng.choice(sides), "tap_changer_type": kind, **steps}

    def transformer(self, high, low, mva):
        rng, u, kv = self.rng, self.rng.uniform, self.net.bus.vn_kv
        group = rng.choice([own for own in GROUPS if self.is_odd or own != "Yzn"])
        # pandapower refers these groups' impedances by the wrong side's voltage, and puts YNyn's resistor in both arms.
        off = 1 if group in ("YNyn", "ZNyn", "ZNd") else rng.choice([1, 1.025, 1.05])
        neutral_ohm = rng.choice([0, 0.03, 0.5]) * kv[high if group[1] == "N" else low] ** 2 / mva * (group != "YNyn")
        pp.create_transformer_from_parameters(
            self.net,
            high,
            low,
            mva,
            kv[high],
            kv[low] * off,
            u(0.3, 1),
            vk := u(4, 12),
            mva * u(0, 1),
            u(0.1, 0.3),
            shift_degree=150 * (("D" in group.upper()) != ("Z" in group.upper()) and group != "Dd"),
            parallel=rng.choice([1, 1, 2]),
            df=rng.choice([1, 0.7]),
            vector_group=group,
            vk0_percent=vk * u(0.8, 1),
            vkr0_percent=u(0.3, 1),
            mag0_percent=rng.choice([100, 1000, 1e5]),
            mag0_rx=u(0, 0.3),
            si0_hv_partial=u(0.3, 0.9),
            rn_ohm=neutral_ohm,
            xn_ohm=neutral_ohm * rng.choice([0, 0.5]),
            **self.tap(["hv", "lv"]),
        )

    def three_windings(self, *buses):
        rng, u = self.rng, self.rng.uniform
        vk, vkr = [u(9, 12), u(6, 8), u(10, 13)], [u(0.25, 0.35) for _ in buses]
        zero = {f"vk0_{side}_percent": own * u(0.9, 1) for side, own in zip(("hv", "mv", "lv"), vk, strict=True)}
        zero |= {f"vkr0_{side}_percent": own for side, own in zip(("hv", "mv", "lv"), vkr, strict=True)}
        kv, mva, group = (110, rng.choice([20, 21]), rng.choice([10, 10.5])), (40, 25, 15), rng.choice(GROUPS_OF_THREE)
        pp.create_transformer3w_from_parameters(
            self.net, *buses, *kv, *mva, *vk, *vkr, 20, 0.1, vector_group=group, **zero, **self.tap(["hv", "mv", "lv"])
        )

    def branch(self, a, b, is_tie=False):
        rng, u, net, kind = self.rng, self.rng.uniform, self.net, self.rng.random()
        kind = kind if len(net.line) else 1  # with no capacitance, pandapower's zero sequence can be singular
        if kind < 0.15:
            pp.create_switch(net, a, b, "b", closed=not is_tie, z_ohm=rng.choice([0, 0.0001, 0.05]), type="CB")
        elif kind < 0.3 and not is_tie:
            r, x = u(0.001, 0.02), u(0.01, 0.05)
            pp.create_impedance(net, a, b, r, x, 10, rft0_pu=2 * r, xft0_pu=3 * x, gf0_pu=0, bf0_pu=0)
        else:
            zero = {"r0_ohm_per_km": u(0.5, 1), "x0_ohm_per_km": u(0.4, 1.5), "c0_nf_per_km": u(5, 200)}
            more = {"parallel": rng.choice([1, 1, 2]), "g_us_per_km": rng.choice([0, 1]), "endtemp_degree": u(20, 250)}
            line = pp.create_line_from_parameters(
                net, a, b, u(0.3, 4), u(0.1, 0.5), u(0.1, 0.4), u(0, 300), 0.3, **zero, **more
            )
            for bus in rng.sample([a, b], rng.randint(0, 2)):
                pp.create_switch(
                    net, bus, line, "l", closed=not is_tie or rng.random() < 0.3, type=rng.choice(["CB", "LBS"])
                )

    def plant(self, bus, mw):
        """pandapower averages a bus's load shares, applies them to generation too, and keeps one machine a bus."""
        rng, u, net, kv = self.rng, self.rng.uniform, self.net, self.net.bus.vn_kv[bus]
        kind = rng.choice(["zip", "none", "inverter", "async", "doubly fed", "motor", "shunt", "gen", "uneven", "odd"])
        shares = {f"const_{a}_{b}_percent": u(0, 50) for a in "zi" for b in "pq"} if kind == "zip" else {}
        for _ in range(rng.randint(1, 2)):
            pp.create_load(net, bus, mw * u(0 if shares else -0.2, 1), mw * u(-0.1, 0.3), scaling=u(0.5, 1), **shares)
        pp.create_load(net, bus, mw, in_service=False, **shares)
        p_mw = mw * rng.choice([0, 0.5, 1])
        if kind == "inverter":
            pp.create_sgen(net, bus, p_mw, 0.1 * mw, sn_mva=1.2 * mw, k=u(1, 1.5), generator_type="current_source")
        elif kind == "async":
            values = {"lrc_pu": u(4, 7), "rx": u(0.1, 0.4), "current_source": False}
            pp.create_sgen(net, bus, p_mw, sn_mva=1.2 * mw, generator_type="async", **values)
        elif kind == "doubly fed":
            values = {"max_ik_ka": mw / kv * u(4, 8), "kappa": 1.7, "rx": 0.1, "current_source": False}
            pp.create_sgen(net, bus, p_mw, sn_mva=1.2 * mw, generator_type="async_doubly_fed", **values)
        elif kind == "motor":
            values = {"lrc_pu": u(4, 7), "rx": u(0.1, 0.4), "vn_kv": kv * rng.choice([1, 0.95]), "cos_phi_n": 0.88}
            pp.create_motor(net, bus, mw, 0.85, 94, u(50, 100), efficiency_n_percent=95, **values)
        elif kind == "shunt":
            pp.create_shunt(net, bus, -0.3 * mw, 0.001 * mw, vn_kv=kv * 1.05, step=2, max_step=3)
        elif kind == "gen" and self.is_odd and not len(net.gen):
            values = {"vn_kv": kv * rng.choice([1, 1.05]), "xdss_pu": u(0.1, 0.25), "cos_phi": u(0.8, 0.95)}
            pp.create_gen(
                net, bus, p_mw, sn_mva=2 * mw, rdss_ohm=0.005 * kv**2 / mw, pg_percent=rng.choice([0, 5]), **values
            )
        elif kind == "uneven":
            pp.create_asymmetric_load(net, bus, 0.1 * mw, 0.2 * mw, 0.05 * mw, 0.02 * mw)
        elif kind == "odd" and self.is_odd and rng.random() < 0.5:
            pp.create_storage(net, bus, mw * u(-1, 1), 2 * mw, sn_mva=mw, soc_percent=60)
        elif kind == "odd" and self.is_odd:
            pp.create_ward(net, bus, 0.3 * mw, 0.1 * mw, 0.2 * mw, 0.05 * mw)


RATIOS = {"rx": (0.05, 0.4), "x0x": (0.8, 3), "r0x0": (0.1, 0.4)}


def voltages_pu(net):
    """None if pandapower finds no solution."""
    try:
        pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc", trafo_model="pi")
    except pp.LoadflowNotConverged:
        return None
    return {str(bus): v for bus, v in net.res_bus.vm_pu.items() if math.isfinite(v)}


def without_inverters(net):
    """pandapower adds their three-phase current to an earth fault, even where nothing is earthed."""
    net = copy.deepcopy(net)
    net.sgen.in_service &= ~net.sgen.current_source.astype(bool)
    return net


def fault_currents_a(net, fault, case):
    """The least fault has no generator, which pandapower would keep."""
    if case == "min":
        net = copy.deepcopy(net)
        net.gen.in_service = net.sgen.in_service = False
    net.trafo["vector_group"] = net.trafo.get("vector_group")
    calc_sc(net, fault=fault, case=case)
    return {str(bus): 1e3 * ka for bus, ka in net.res_bus_sc.ikss_ka.items() if math.isfinite(ka)}
