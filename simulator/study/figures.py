"""A study's headline figures, and how each variant differs from the base.

Every figure is the mean, or weighted sum, of one SQL expression over the runs. A ratio or a tail is
linearised for that, which gives each figure and each difference its confidence interval in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from scipy.special import stdtrit

from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Reliability, Storm, StudySettings
from backfeed.simulator.study.rows import CEMI_COUNTS
from backfeed.simulator.study.store import FORMAT, Store

YEAR_H = 8760
CONFIDENCE = 0.95
Terms = dict[str, str | None]  # "{r}" stands for the row


def half_width(count: float, variance: Any) -> Any:
    """Of the confidence interval of a mean. `variance` is the mean square about it, and may be an array."""
    return (
        stdtrit(count - 1, (1 + CONFIDENCE) / 2) * (variance * (variance > 0) / (count - 1)) ** 0.5
        if count > 1
        else math.nan * variance
    )


def summarise(store: Store, named: Sequence[tuple[str, Scenario]]) -> dict[str, Any]:
    """Of the base, which comes first, and its variants."""
    base, study = named[0][1], named[0][1].study
    assert study
    terms = [_terms(store, k, scenario) for k, (_, scenario) in enumerate(named)]
    own = [_counts(store, k) | _figures(store, study, k, terms[k]) for k in range(len(named))]
    variants = [
        {"name": name, **own[k], "difference": _difference(store, study, k, terms[k], terms[0], own[k], own[0])}
        for k, (name, _) in enumerate(named)
        if k
    ]
    method = {"method": study.method} if isinstance(study, Reliability) else {}
    return {"format": FORMAT, "scenario": base.name, "kind": study.kind, **method, **own[0], "variants": variants}


def _counts(store: Store, variant: int) -> dict[str, Any]:
    sums = "COUNT(*), TOTAL(error != ''), TOTAL(violations), TOTAL(NOT all_back)"
    counts = store.query(f"SELECT {sums} FROM runs WHERE variant = ?", variant).fetchone()
    return dict(zip(("runs", "failed_runs", "violations", "runs_not_all_back"), map(int, counts), strict=True))


def _terms(store: Store, variant: int, scenario: Scenario) -> Terms:
    study = scenario.study
    assert study

    def mean(term: str) -> float | None:
        return _moments(store, study, variant, term)[0]

    if not isinstance(study, Reliability):
        names = ("ens_kwh", "weighted_ens_kwh", "cost", "customer_hours")
        terms: Terms = {f"mean_{name}": f"{{r}}.{name}" for name in names}
        if isinstance(study, Storm):
            terms |= {
                f"mean_{name}": f"{{r}}.{name}" for name in ("faults", "back_50_min", "back_90_min", "back_100_min")
            }
            terms |= {f"cvar_{name}": _tail(store, variant, name, study.tail) for name in names[:2]}
        return terms
    customers = float(scenario.network.arrays.customers.sum()) or 1.0
    terms = _indices(
        f"{{r}}.sustained_interruptions / {customers!r}", f"{{r}}.customer_hours / {customers!r}", mean, study
    )
    terms |= dict.fromkeys(("maifi_e", "maifi"), f"{{r}}.momentary_interruptions / {customers!r}")
    terms |= {
        "unavailability": f"{terms['saidi_h']} / {YEAR_H}",
        "eens_kwh": "{r}.ens_kwh",
        "weighted_eens_kwh": "{r}.weighted_ens_kwh",
        "cost": "{r}.cost",
    }
    if study.is_sampled and not store.one("SELECT COUNT(*) FROM runs WHERE major_event_days IS NULL AND error = ''"):
        count, hours = (f"{{r}}.normal_{name} / {customers!r}" for name in ("interruptions", "customer_hours"))
        terms |= {f"normal_{name}": term for name, term in _indices(count, hours, mean, study).items()}
        terms |= {"major_event_days": "{r}.major_event_days"}
        terms |= {f"cemi_{least}": f"{{r}}.cemi_{least} / {customers!r}" for least in CEMI_COUNTS}
    return terms


def _indices(count: str, hours: str, mean: Callable[[str], float | None], study: StudySettings) -> Terms:
    saifi, saidi_h, caidi = mean(count), mean(hours), None
    if saifi and saidi_h is not None:
        caidi = (
            f"{saidi_h / saifi!r} + ({hours} - {saidi_h / saifi!r} * {count}) / {saifi!r}"
            if study.is_sampled
            else f"{hours} / {saifi!r}"
        )
    return {"saifi": count, "saidi_h": hours, "caidi_h": caidi}


def _tail(store: Store, variant: int, column: str, share: float) -> str | None:
    """Rockafellar and Uryasev's form, whose mean is that of the worst share of the runs."""
    sound = "FROM runs WHERE variant = ? AND error = ''"
    rank = int(share * store.one(f"SELECT COUNT(*) {sound}", variant))
    edge = store.query(f"SELECT {column} {sound} ORDER BY 1 DESC LIMIT 1 OFFSET ?", variant, rank).fetchone()
    return edge and f"{edge[0]!r} + MAX({{r}}.{column} - {edge[0]!r}, 0) / {share!r}"


def _moments(
    store: Store, study: StudySettings, variant: int, term: str, base_term: str | None = None
) -> tuple[float | None, float]:
    """The figure and the half width of its interval. With `base_term`, those of the difference from the base."""
    value, rows = f"({term.format(r='a')})", "FROM runs a WHERE a.variant = ? AND a.error = ''"
    if base_term:
        value = f"({value} - ({base_term.format(r='b')}))"
        rows = rows.replace("WHERE", "JOIN runs b ON b.variant = 0 AND b.number = a.number WHERE b.error = '' AND")
    sums = f"COUNT(*), TOTAL({value} * a.per_year), TOTAL({value} * {value})"
    count, total, squares = store.query(f"SELECT {sums} {rows}", variant).fetchone()
    if not count:
        return None, math.nan
    if isinstance(study, Reliability) and not study.is_sampled:
        return total, math.nan
    return total / count, float(half_width(count, squares / count - (total / count) ** 2))


def _figures(store: Store, study: StudySettings, variant: int, terms: Terms) -> dict[str, Any]:
    found = {name: _moments(store, study, variant, term) if term else (None, math.nan) for name, term in terms.items()}
    return _with_intervals(study, found, lambda unavailability: 1 - unavailability)


def _difference(
    store: Store,
    study: StudySettings,
    variant: int,
    terms: Terms,
    base_terms: Terms,
    own: dict[str, Any],
    base: dict[str, Any],
) -> dict[str, Any]:
    if not study.is_sampled:
        names = [name.replace("unavailability", "asai") for name in terms]
        return {name: None if None in (own[name], base[name]) else own[name] - base[name] for name in names}
    found = {
        name: _moments(store, study, variant, term, base_terms[name]) if term and base_terms[name] else (None, math.nan)
        for name, term in terms.items()
    }
    return _with_intervals(study, found, lambda unavailability: -unavailability)


def _with_intervals(
    study: StudySettings, found: dict[str, tuple[float | None, float]], as_asai: Callable[[float], float]
) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    intervals: dict[str, list[float] | None] = {}
    for name, (value, half) in found.items():
        if name == "unavailability":
            name, value = "asai", None if value is None else as_asai(value)
        figures[name] = value
        intervals[name] = None if value is None or math.isnan(half) else [value - half, value + half]
    return figures | ({"confidence_intervals": intervals} if study.is_sampled else {})
