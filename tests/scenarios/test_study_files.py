import pytest

import backfeed

RATES = "line_defaults: {failures_per_year: 1}\n"
CURVES = "wind: [{at_min: 0, speed_m_s: 30}], fragility: [{name: wood, median_m_s: 40}]"


def variant(text):
    return f"study: {{kind: contingency, variants: [{{name: v, {text}}}]}}"


@pytest.mark.parametrize(
    ("text", "place", "said"),
    [
        ("", "horizon_min", "needed"),
        ("study: {}", "study.kind", "needed"),
        ("study: {kind: strom}", "study.kind", "storm"),
        ("study: {kind: contingency, pair: true}", "study.pair", "Did you mean 'pairs'"),
        ("study: {kind: contingency, years: 5}", "study.years", "reliability study"),
        ("study: {kind: contingency, elements: [a1-a3]}", "study.elements[1]", "no line or source"),
        ("study: {kind: contingency, variants: more}", "study.variants", "Write a list"),
        ("study: {kind: reliability}", "study.kind", "ever fails"),
        (RATES + "study: {kind: reliability}", "study.repair_min", "no repair time"),
        (RATES + "study: {kind: reliability, years: 1, repair_min: 9}", "study.years", "at least 2"),
        (f"study: {{kind: storm, {CURVES}}}", "study.fragility", "exposed"),
        (
            f"lines: {{tie: {{fragility: wod}}}}\nstudy: {{kind: storm, {CURVES}}}",
            "study.fragility",
            "Did you mean 'wood'",
        ),
        (variant("lines: {tei: {switch: remote}}"), "variants[1].lines.tei", "Did you mean 'tie'"),
        (variant("lines: {tie: {normally_open: 0}}"), "tie.normally_open", "cannot change"),
        (variant("generators: [{name: G, bus: z, p_max_kw: 1}]"), "generators[1].bus", "no bus"),
        (variant("crews: [{name: C}]"), "crews[1].depot", "needed"),
        (variant("new_ties: [{line: t, from_bus: a1, to_bus: z, r_ohm: 1, x_ohm: 1}]"), "new_ties[1]", "no bus 'z'"),
    ],
)
def test_a_mistake_is_placed_and_explained(text, place, said, tmp_path):
    (tmp_path / "study.yaml").write_text(f"format: 1\nnetwork: hand6\n{text}\n")
    with pytest.raises(backfeed.InputError) as caught:
        backfeed.load_scenario(tmp_path / "study.yaml")
    (problem,) = caught.value.problems
    assert problem.place.where.endswith(place)
    assert said in str(problem)
