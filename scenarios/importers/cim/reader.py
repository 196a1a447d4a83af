"""Makes the draft of a CIM model, and accounts for what it does not use."""

from __future__ import annotations

import re
from pathlib import Path

from backfeed.scenarios.importers.accounts import Account
from backfeed.scenarios.importers.bundles import members_of
from backfeed.scenarios.importers.cim.branches import read_lines, read_switches
from backfeed.scenarios.importers.cim.graph import Graph
from backfeed.scenarios.importers.cim.plant import LOADS, SHUNTS, UNITS, read_loads, read_shunts, read_units
from backfeed.scenarios.importers.cim.sources import read_sources
from backfeed.scenarios.importers.cim.transformers import read_transformers
from backfeed.scenarios.importers.cim.windings import read_windings
from backfeed.scenarios.importers.cim.wiring import LINES, SWITCHES, Wiring
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.phases.banks import finish_phases

READ = (
    *LINES,
    *SWITCHES,
    *LOADS,
    *SHUNTS,
    *UNITS,
    "PowerTransformer",
    "ExternalNetworkInjection",
    "EquivalentInjection",
)
ACCOUNTED = (*READ, "PowerTransformerEnd", "TransformerTankEnd", "RatioTapChanger", "TapChangerControl")
HARMLESS_KINDS = ("BusbarSection", "Junction", "Ground", "GroundDisconnector", "SurgeArrester", "FaultIndicator")
ACCOUNT = Account(
    harmless="mRID name description shortName aliasName energyIdentCodeEic aggregate Location EquipmentContainer"
    " BaseVoltage AssetDatasheet normallyInService networkAnalysisEnabled retained vectorGroup isPartOfGeneratorUnit"
    " operationalValuesConsidered LoadGroup endNumber nomU normalSections b0PerSection g0PerSection aVRDelay"
    " voltageSensitivity neutralU normalStep tculControlMode subsequentDelay ctRatio discrete targetValueUnitMultiplier"
    " ratedU governorSCD ikSecond voltageFactor referencePriority controlEnabled type operatingMode qPercent"
    " controlMode regulationCapability Terminal ratedCurrent breakingCapacity nominalVoltage TapChangerControl"
    " ltcFlag mode enabled targetValue targetDeadband GeneratingUnit connectionKind grounded pfixed qfixed"
    " shortCircuitEndTemperature lineDropR lineDropX ctRating ptRatio minLimitVoltage phaseConnection"
    " RegulatingControl",
    noted={
        "a transformer's zero sequence is that of its positive one, or is not known": "r0 x0 b0 g0 rground xground",
        "a unit's kvar stay as they are, and a source has no limit": "minP maxP minQ maxQ minU maxU"
        " InitialReactiveCapabilityCurve",
        "an external network's earth faults are not known": "maxR0ToX0Ratio maxZ0ToZ1Ratio minR0ToX0Ratio"
        " minZ0ToZ1Ratio minR1ToX1Ratio",
        "a regulator has no limit at its own terminals": "maxLimitVoltage limitVoltage",
        "a tap's ratio follows its steps, and not a table": "RatioTapChangerTable",
        "a machine or an equivalent has no impedance of its own": "r x",
    },
)


def read(path: Path) -> Draft:
    draft, graph = Draft(path), Graph(members_of(path))
    wiring = Wiring(graph, draft)
    read_lines(wiring)
    read_switches(wiring)
    (read_windings if wiring.has_phases else read_transformers)(wiring)
    sources = read_sources(wiring)
    read_loads(wiring)
    read_shunts(wiring)
    read_units(wiring, sources)
    if wiring.has_phases:
        finish_phases(draft)
    codes = (re.search(r"EPSG\D*(\d{4,5})\b", own.text("crsUrn"), re.I) for own in graph.all("CoordinateSystem"))
    draft.crs = next((f"EPSG:{own[1]}" for own in codes if own), None)
    _note_the_rest(wiring)
    return draft


def _note_the_rest(wiring: Wiring) -> None:
    draft, graph = wiring.draft, wiring.graph
    if wiring.has_switches:
        said = "CIM does not say which switches are remote, so all are, but for fuses and disconnectors"
        draft.note(said, "A scenario's line_defaults can say otherwise.")
    else:
        draft.note(
            "it has no switches, so every branch is taken as switchable",
            "A scenario's line_defaults can say otherwise.",
        )
    for own in filter(None, graph.index("Terminal", "ConductingEquipment")):
        if own.kind not in (*READ, *HARMLESS_KINDS):
            heading = "left out, since their kind is not known here, so whatever they carry or change is missing"
            draft.list(heading, f"{own.kind} {own.name or own.id}")
    for own in graph.all(*(kind for kind in graph.by_kind if re.fullmatch(r"PhaseTapChanger(?!Table).*", kind))):
        draft.list("phase shifters that stay at neutral, so flows in their loops may differ", own.name or own.id)
    for kind in ACCOUNTED:
        given = {name for own in graph.all(kind) for name, text in own.values.items() if _is_set(text)}
        ACCOUNT.note(draft, kind, sorted(given - graph.asked[kind]))


def _is_set(text: str) -> bool:
    return text != "false" and bool(text.strip("0.-+eE"))
