"""What becomes of each class and property of OpenDSS. One that acts through its matrices or its solution is used."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from backfeed.scenarios.importers.accounts import Account
from backfeed.scenarios.importers.draft import Draft

# Each element of these gets a note of its own.
NOTED_WHOLE = [
    "isource",
    "vccs",
    "vsconverter",
    "autotrans",
    "upfc",
    "gicline",
    "gictransformer",
    "gicsource",
    "invcontrol",
    "expcontrol",
    "storagecontroller",
    "gendispatcher",
    "upfccontrol",
    "espvlcontrol",
]
# These act only through a property that names them, or only measure.
HARMLESS_WHOLE = ["tshape", "priceshape", "growthshape", "spectrum", "dynamicexp", "monitor", "energymeter", "sensor"]

ELEMENT = "basefreq enabled like"
FAILURES = "faultrate pctperm repair"
SEQUENCES = "r1 x1 r0 x0 c1 c0 b1 b0 rmatrix xmatrix cmatrix rg xg rho units"
WIRE = "emergamps rdc rac runits gmrac gmrunits radius radunits normamps diam capradius like"
INSULATION = "epsr inslayer diains diacable"
WINDINGS = (
    "phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps xhl xht xlt xscarray x12 x13 x23 %rs"
    " %loadloss %noloadloss %imag normhkva emerghkva maxtap mintap numtaps like"
)
HEATING = "thermal n m flrise hsrise rdcohms ppm_antifloat"
TERMINALS = f"phases bus1 kv conn {ELEMENT}"
INVERTER = (
    f"{TERMINALS} kva kvar pf %cutin %cutout effcurve model vminpu vmaxpu varfollowinverter wattpriority pfpriority"
    " %pminnovars %pminkvarmax kvarmax kvarmaxabs"
)
DYNAMICS = "class debugtrace spectrum dynamiceq dynout"
INVERTER_DYNAMICS = f"{DYNAMICS} %r %x kvdc kp pitol safevoltage safemode amplimitgain"
DEVICE = f"monitoredobj monitoredterm switchedobj switchedterm action state {ELEMENT}"
OVERCURRENT = "phasetrip groundtrip phaseinst groundinst shots recloseintervals"

OTHER_RATINGS = {"ratings do not change with the season": "seasons ratings"}
TRANSFORMER_RATINGS = "a plan keeps to a transformer's kVA, or to its normhkva and emerghkva"
DUTY = "a unit or a load follows only its yearly or daily shape"
OWN_MODEL = "a user's own model is not run"
EVEN_OUTPUT = "a unit gives the same power on each phase, whatever the voltages"
TIMES = "the nearest device to a fault always trips first"
NORMAL_STATE = {"a switch's normal state is the one in which the script leaves it": "normal"}
SHUNT_NOTES = {"no capacitor or reactor has a rating, or fails in a study": f"normamps emergamps {FAILURES}"}
INVERTER_NOTES = {
    EVEN_OUTPUT: "balanced limitcurrent",
    "an inverter forms no island (see grid_forming), and feeds a fault 1.2 times its kVA": "controlmode amplimit",
}

ACCOUNTS = {
    "vsource": Account(
        "bus1 bus2 basekv pu angle phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 z1 z0 puz1 puz0 basemva model"
        f" puzideal yearly daily {ELEMENT}",
        "scantype spectrum",
        {
            "a source's negative sequence has the impedance of its positive one": "z2 puz2",
            "a source gives a positive sequence at the network's frequency": "sequence frequency",
            DUTY: "duty",
        },
    ),
    "line": Account(
        f"bus1 bus2 linecode length phases {SEQUENCES} switch geometry spacing wires earthmodel cncables tscables"
        f" normamps emergamps linetype {FAILURES} {ELEMENT}",
        "",
        OTHER_RATINGS,
    ),
    "linecode": Account(
        f"nphases {SEQUENCES} basefreq normamps emergamps linetype {FAILURES} kron neutral like", "", OTHER_RATINGS
    ),
    "linegeometry": Account(
        "nconds nphases cond wire x h units normamps reduce spacing wires cncable tscable cncables tscables like"
        " emergamps linetype",
        "",
        OTHER_RATINGS,
    ),
    "linespacing": Account("nconds nphases x h units like"),
    "wiredata": Account(WIRE, "", OTHER_RATINGS),
    "cndata": Account(f"{WIRE} {INSULATION} k diastrand gmrstrand rstrand", "", OTHER_RATINGS),
    "tsdata": Account(f"{WIRE} {INSULATION} diashield tapelayer tapelap", "", OTHER_RATINGS),
    "transformer": Account(
        f"{WINDINGS} bus buses xfmrcode leadlag {FAILURES} basefreq enabled",
        f"{HEATING} sub subname bank xrconst wdgcurrents core",
        {TRANSFORMER_RATINGS: "normamps emergamps seasons ratings"},
    ),
    "xfmrcode": Account(WINDINGS, HEATING, {TRANSFORMER_RATINGS: "seasons ratings"}),
    "load": Account(
        f"{TERMINALS} kw kvar kva pf model yearly daily rneut xneut status vminpu vmaxpu vlowpu xfkva allocationfactor"
        " cvrwatts cvrvars kwh kwhdays cfactor numcust zipv",
        "class %mean %stddev %seriesrl puxharm xrharm spectrum",
        {
            DUTY: "duty",
            "a load is that of the base year, and keeps its CVR factors": "growth cvrcurve",
            "only the scenario's voltage limits apply": "vminnorm vminemerg",
            "every load has the same priority (see that column)": "relweight",
        },
    ),
    "generator": Account(
        f"{TERMINALS} kw kvar pf kva mva model vminpu vmaxpu yearly daily status vpu maxkvar minkvar pvfactor"
        " forceon xdpp",
        f"{DYNAMICS} xd xdp xrdp h d",
        {
            DUTY: "duty dutystart",
            OWN_MODEL: "usermodel userdata shaftmodel shaftdata",
            EVEN_OUTPUT: "balanced",
            "a generator that runs in the solution runs at every hour, and no other does": "dispmode dispvalue",
            "a generator has fuel without end (see energy_kwh)": "usefuel fuelkwh %fuel %reserve refuel",
        },
    ),
    "pvsystem": Account(
        f"{INVERTER} irradiance pmpp %pmpp temperature p-tcurve yearly daily",
        INVERTER_DYNAMICS,
        INVERTER_NOTES
        | {
            DUTY: "duty dutystart",
            OWN_MODEL: "usermodel userdata",
            "a panel keeps its temperature": "tyearly tdaily tduty",
        },
    ),
    "storage": Account(
        f"{INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge %charge %effdischarge"
        " %idlingkw %idlingkvar",
        INVERTER_DYNAMICS,
        INVERTER_NOTES
        | {
            OWN_MODEL: "usermodel userdata dynadll dynadata",
            "a battery charges as efficiently as it discharges": "%effcharge",
            "storage keeps the power of the solution at every hour": "yearly daily duty dispmode dischargetrigger"
            " chargetrigger timechargetrig",
        },
    ),
    "indmach012": Account(
        f"{TERMINALS} kw pf kva purs puxs purr puxr puxm slip maxslip slipoption yearly daily",
        "h d debugtrace spectrum",
        {DUTY: "duty"},
    ),
    "capacitor": Account(f"{TERMINALS} bus2 kvar cmatrix cuf r xl harm numsteps states", "", SHUNT_NOTES),
    "reactor": Account(
        f"{TERMINALS} bus2 kvar rmatrix xmatrix parallel r x rp z z1 z0 lmh rcurve lcurve",
        "",
        SHUNT_NOTES | {"a reactor's negative sequence has the impedance of its positive one": "z2"},
    ),
    "fault": Account(
        f"bus1 bus2 phases r gmatrix {ELEMENT}", f"%stddev ontime temporary minamps normamps emergamps {FAILURES}"
    ),
    "regcontrol": Account(
        "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx maxtapchange"
        f" tapwinding vlimit ptphase revthreshold revdelay revneutral remoteptratio tapnum reset ldc_z rev_z"
        f" cogen {ELEMENT}",
        "tapdelay debugtrace eventlog",
        {"controls act in the order of their plain delays": "inversetime"},
    ),
    "capcontrol": Account(
        "element terminal capacitor type ptratio ctratio onsetting offsetting delay delayoff voltoverride vmax vmin"
        f" ctphase ptphase reset {ELEMENT}",
        "eventlog pctminkvar controlsignal",  # the last two belong to types of control that are noted
        {
            OWN_MODEL: "usermodel userdata",
            "a capacitor may close again at once": "deadtime",
            "a capacitor's override watches the same place as its control": "vbus",
        },
    ),
    "relay": Account(
        f"{DEVICE} {OVERCURRENT} type phasecurve groundcurve",
        "eventlog debugtrace",
        NORMAL_STATE
        | {
            TIMES: "tdphase tdground reset delay breakertime",
            "only a relay's plain overcurrent elements are checked": "overvoltcurve undervoltcurve kvbase 47%pickup"
            " 46baseamps 46%pickup 46isqt variable overtrip undertrip z1mag z1ang z0mag z0ang mphase mground"
            " distreverse"
            " doc_tiltanglelow doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh doc_tripsettingmag"
            " doc_delayinner doc_phasecurveinner doc_phasetripinner doc_tdphaseinner doc_p1blocking",
        },
    ),
    "recloser": Account(
        f"{DEVICE} {OVERCURRENT} numfast phasefast phasedelayed groundfast grounddelayed",
        "",
        NORMAL_STATE | {TIMES: "reset delay tdphfast tdgrfast tdphdelayed tdgrdelayed"},
    ),
    "fuse": Account(f"{DEVICE} fusecurve ratedcurrent", "", NORMAL_STATE | {TIMES: "delay"}),
    "swtcontrol": Account(
        f"switchedobj switchedterm action lock state reset {ELEMENT}",
        "",
        NORMAL_STATE | {"a switch takes the scenario's operate_min": "delay"},
    ),
    "loadshape": Account(
        "npts interval sinterval minterval mult pmult qmult hour csvfile sngfile dblfile pqcsvfile action"
        " useactual pmax"
        " qmax pbase qbase like",
        "mean stddev memorymapping",
        {"a shape runs straight from each point to the next": "interpolation"},
    ),
    "tcc_curve": Account("npts c_array like", "", {TIMES: "t_array"}),
    "xycurve": Account("npts points yarray xarray csvfile sngfile dblfile like", "x y xshift yshift xscale yscale"),
}


def note_the_rest(draft: Draft, given: Mapping[str, Iterable[str]]) -> None:
    """`given` has the properties that the script sets, by class."""
    for kind in (kind for kind in given if kind not in (*NOTED_WHOLE, *HARMLESS_WHOLE)):
        ACCOUNTS.get(kind, Account()).note(draft, kind, given[kind])
