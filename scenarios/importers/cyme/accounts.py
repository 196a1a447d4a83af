"""What becomes of each value that a CYME device sets, and that no reader asks for."""

from __future__ import annotations

import re
from collections.abc import Iterable

from backfeed.scenarios.importers.accounts import Account
from backfeed.scenarios.importers.cyme.records import NOTHING, Record
from backfeed.scenarios.importers.draft import Draft

HARMLESS = re.compile(
    "(?i)^tag|^coord|^symbol|^tcc|^vfi|^vista|^show|^seq|^sens|^device(number|stage|id)|^value[12]|flags$|harmonic"
    "|^(sectionid|eqid|location|faultindicator|normalstatus|nstatus|normalfeedingnodeid|fromnodeid|reversible|group"
    "|strategic|restorationmode|dctimeconstant|singlephaseprotectiontype|ctphase|ctconnection|shuntcapacitorid|loadtype"
    "|year|customernumber|lockduringloadallocation|connectedkva|kwh|interruptingrating|earthresistivity|tripratingphase"
    "|tripratingground|groundtriprating|grdpickup|operatingtemperature|distancebetweenconductors|bondingtype|height"
    "|cableconfiguration|openydconfiguration|diversityfactor.|voltageoverride.+|initialtapposition.*|switchingmode"
    "|flowconstraintunit|controllingphase|threephasekvar|phasetriprating)$"
)
# A regulator with fixed taps keeps the settings that it does not use.
REGULATOR = re.compile("(?i)^(rev|[vrx]set|setvoltage|bandwidth|tap|ct|pt|max|boost|buck|leading)")
NOTED = {
    "a transformer's star point is earthed solidly, or not at all": "rgprim xgprim rgsec xgsec"
    " primarygroundingresistance primarygroundingreactance secondarygroundingresistance secondarygroundingreactance",
    "a load's priority is 1 (see priority)": "normalpriority emergencypriority",
    "a device has one group of settings": "alternate usealternate phaltpickup grdaltpickup alternatephasetriprating"
    " alternategroundtriprating",
    "a regulator has no limit at the first house": "firsthousehigh firsthouselow",
}


def note_the_rest(draft: Draft, devices: Iterable[Record]) -> None:
    """Call it once they have been read. A value that is empty or 0 sets nothing."""
    for device in devices:
        for own in (own for own in (device, *device.children) if own.asked - {"loadmodelid"}):
            names = [name.lower() for name, text in own.values.items() if _is_set(text.strip().lower())]
            names = [name for name in names if name not in own.asked and not HARMLESS.search(name)]
            names = [name for name in names if not (device.kind == "Regulator" and REGULATOR.search(name))]
            if names:
                Account(noted=NOTED).note(draft, device.kind, names)


def _is_set(text: str) -> bool:
    return text not in NOTHING and bool(text.strip("0.-"))
