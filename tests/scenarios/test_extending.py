"""A scenario that extends another."""

import pytest

import backfeed

BASE = """\
format: 1
network: hand6
horizon_min: 120
limits: {v_min_pu: 0.9, v_max_pu: 1.1}
profiles: day.csv
generators:
  - {name: G, bus: a2, p_max_kw: 100, start_up_min: 30}
  - {name: H, bus: a1, p_max_kw: 200}
faults:
  - {line: A-a1, at_min: 5}
"""


@pytest.fixture
def variant(tmp_path):
    """It is in another folder than its base."""
    (tmp_path / "base.yaml").write_text(BASE)
    (tmp_path / "day.csv").write_text("time,sun\n00:00,0.5\n")
    (tmp_path / "own").mkdir()

    def load(text, base="../base.yaml"):
        (path := tmp_path / "own" / "variant.yaml").write_text(f"format: 1\nextends: {base}\n{text}")
        return backfeed.load_scenario(path)

    return load


def test_mappings_merge_by_key_and_named_things_by_name(variant):
    own = variant("limits: {v_min_pu: 0.8}\ngenerators: [{name: G, p_max_kw: 150}, {name: K, bus: a1, p_max_kw: 9}]")
    assert (own.limits.v_min_pu, own.limits.v_max_pu, own.horizon_min, own.faults[0].at_min) == (0.8, 1.1, 120, 5)
    assert [(g.name, g.p_max_kw, g.start_up_min) for g in own.generators] == [
        ("G", 150, 30),
        ("H", 200, 0),
        ("K", 9, 0),
    ]


def test_faults_are_replaced_and_things_can_be_taken_out(variant):
    own = variant("faults: [{bus: a2}]\nlimits: null\ngenerators: [{name: G, removed: true}]")
    assert ([f.id for f in own.faults], own.limits.v_min_pu, [g.name for g in own.generators]) == (["a2"], 0.95, ["H"])


def test_an_example_can_be_extended_with_a_new_tie(variant):
    own = variant("new_ties: [{line: new, from_bus: a1, to_bus: B, r_ohm: 0.1, x_ohm: 0.1}]", base="hand6")
    assert (own.network.line("new").normally_open, own.generators[0].name) == (True, "G")


def test_a_mistake_is_shown_in_the_file_that_has_it(variant, tmp_path):
    with pytest.raises(backfeed.InputError, match=r"variant.yaml, line 3, generators\[1\].p_max_kw"):
        variant("generators: [{name: H, p_max_kw: lots}]")
    (tmp_path / "base.yaml").write_text(BASE.replace("200", "lots"))
    with pytest.raises(backfeed.InputError, match=r"base.yaml, line 8, generators\[2\].p_max_kw"):
        variant("generators: [{name: G, removed: true}]")


def test_only_what_the_base_has_can_be_removed(variant):
    with pytest.raises(backfeed.InputError, match=r"line 3, generators\[1\]: the base has no 'Gx' to remove. It has G"):
        variant("generators: [{name: Gx, removed: true}]")


@pytest.mark.parametrize(("base", "words"), [("variant.yaml", "in a circle"), ("gone.yaml", "there is no scenario")])
def test_a_base_that_cannot_be_is_refused(variant, base, words):
    with pytest.raises(backfeed.InputError, match=words):
        variant("", base)


def test_two_studies_are_compared(variant, tmp_path):
    """Line a1-a2 is repaired after one hour or two. With no tie and no generator, a2 and a3 wait for that."""
    same = "faults: null\ngenerators: null\nhorizon_min: 300\nlines: {tie: {switch: none}}\n"
    for name, hours in {"one": 1, "two": 2}.items():
        scenario = variant(same + f"study: {{kind: contingency, elements: [a1-a2], repair_min: {60 * hours}}}")
        backfeed.study(scenario, tmp_path / name, workers=1)
    table = backfeed.compare([tmp_path / "one", tmp_path / "two"], tmp_path / "both.html")
    one, two = table.loc["mean_ens_kwh"]
    assert two - one == pytest.approx(600 + 500)
    assert "repair_min" in (tmp_path / "both.html").read_text()
