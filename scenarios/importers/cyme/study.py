"""A self-contained study, which is XML. Each device becomes one flat record."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from backfeed.scenarios.importers.bundles import Member, xml_events
from backfeed.scenarios.importers.cyme.records import Model, Record
from backfeed.scenarios.problems import Place

# Groups whose values cannot matter, or that are read apart
SKIPPED: tuple[str, ...] = (
    "Tag",
    "Harmonic",
    "Symbol",
    "Curve",
    "Position",
    "DiversityFactors",
    "CustomerLoads",
    "Devices",
)
SKIPPED += ("ReverseSettings", "AutoTapChangingExt", "SubstationDetails", "StabilityModel", "KFactor", "SequenceCumul")
PARTS = "Section", "Node", "Topo", "EquipmentDBs", "ConsumerClass", "LoadFlowParameters", "StudyParameters"


def read_study(member: Member) -> Model:
    model = Model()

    def record(element: Any, **more: str) -> Record:
        return Record(element.tag, more | _flat(element), Place(member.name, f"line {element.sourceline}"))

    for element in xml_events(member, tag=PARTS):
        match element.tag, element.getparent().tag:
            case "Section", "Sections" if element.find("FromNodeID") is not None:
                model.sections.append(section := record(element))
                for own in element.iterfind("Devices/*"):
                    section.children.append(record(own))
                    section.children[-1].children += (record(at, **more) for at, more in _load_values(own))
            case "Node", "Nodes":
                model.nodes.append(record(element))
            case "Topo", _:
                network = element.findtext("NetworkID", "")
                model.substations |= {network} if element.findtext("NetworkType") == "Substation" else set()
                model.sources += (record(own, NetworkID=network) for own in element.iterfind("Sources/Source"))
            case "EquipmentDBs", _:
                for own in map(record, element):
                    model.library[own.kind][own.text("EquipmentID").lower()] = own
            case "ConsumerClass", _:
                model.library["ConsumerClass"][element.findtext("Name", "").lower()] = record(element)
            case "LoadFlowParameters", "CalculationParameters":
                model.settings = _load_flow_settings(element, Place(member.name, f"line {element.sourceline}"))
            case "StudyParameters", _:
                model.load_model = element.findtext("InitialLoadModelID", "").strip()
                model.crs = element.findtext("CoordinateSystem", "").strip()
            case _:
                continue
        element.clear()
    return model


def _flat(element: Any, prefix: str = "") -> dict[str, str]:
    """Of two values with one name, the outer or else the first is kept. A conductor's place is like PositionOf...X."""
    inner: dict[str, str] = {}
    for own in reversed([own for own in element if len(own)]):
        if own.tag.startswith("PositionOfConductor"):
            inner |= _flat(own, own.tag)
        elif own.tag == "LTCSettings":
            inner["LTCSettings"] = "1"
        elif not any(word in own.tag for word in SKIPPED):
            inner |= _flat(own)
    return inner | {prefix + own.tag: own.text or "" for own in element if not len(own)}


def _load_values(device: Any) -> Iterator[tuple[Any, dict[str, str]]]:
    """Each with what its customer and its load model say."""
    for customer in device.iterfind("CustomerLoads/CustomerLoad"):
        for model in customer.iterfind("CustomerLoadModels/CustomerLoadModel"):
            about = {own.tag: own.text or "" for own in (*customer, *model) if not len(own)}
            yield from ((own, about) for own in model.iterfind("CustomerLoadValues/CustomerLoadValue"))


def _load_flow_settings(element: Any, place: Place) -> Record:
    """Of the active configuration. Its children are the load models by class, if it has such."""
    configurations = element.findall("ParametersConfigurations/*") or [element]
    wanted = element.findtext("ActiveConfigurationID") or "DEFAULT"
    active = next((own for own in configurations if own.findtext("ConfigID") == wanted), configurations[0])
    values, children = {own.tag: own.text or "" for own in active if not len(own)}, []
    for prefix, tag in (("Scaling", "LoadFlowLoadScalingFactors"), ("Model", "LoadFlowVoltageSensitivityLoadModel")):
        values |= {prefix + own.tag: own.text or "" for own in active.iterfind(f"{tag}/*") if not len(own)}
    for group in active.iterfind("LoadFlowVoltageSensitivityLoadModel/LoadTypeAdjustments/*"):
        if group.findtext("ID") == values.get("ModelCurrentLoadTypeID"):
            children += [Record(own.tag, _flat(own), place) for own in group.iterfind("PowerAdjustmentElements/*")]
    return Record("LoadFlow", values, place, children)
