"""A change is saved as the user would have typed it, or not at all."""

import random
from dataclasses import fields

import pytest

import backfeed
from backfeed.grid.elements import Line
from backfeed.reports.workbench.forms import forms
from backfeed.workbench import changes
from backfeed.workbench.changes import Change
from backfeed.workbench.documents import Documents
from backfeed.workbench.folder import Folder
from support.random_cases import seeds


@pytest.fixture
def documents(ring):
    return Documents(Folder(ring.parent))


def change(documents, path, **values):
    documents.change(path, documents.get(path).stamp, [Change(**values)])
    return documents.get(path).scenario


def test_comments_and_untouched_lines_stay(documents, ring):
    before = ring.read_text()
    change(documents, ring, do="set_item", list="faults", item=0, values={"repair_min": "90"})
    change(documents, ring, do="set", values={"horizon_min": "600"})
    assert ring.read_text() == before.replace("60}", "90}").replace("480", "600")
    change(documents, ring, do="remove_item", list="faults", item=0)
    assert "# the old joint" in ring.read_text()


def test_a_bad_value_is_refused_in_the_words_of_check(documents, ring):
    before = ring.read_text()
    with pytest.raises(backfeed.InputError) as shown:
        change(documents, ring, do="set_elements", ids=("tie",), values={"max_a": "-5"})
    assert ring.read_text() == before
    ring.write_text(before + "lines:\n  tie: {max_a: -5}\n")
    with pytest.raises(backfeed.InputError) as checked:
        backfeed.load_scenario(ring)
    assert str(shown.value) == str(checked.value)


@pytest.mark.parametrize("name", ["ring.yaml", "ring/lines.csv"])
def test_a_file_that_was_changed_outside_is_not_overwritten(documents, ring, name):
    stamp, path = documents.get(ring).stamp, ring.parent / name
    path.write_text(path.read_text().replace("480", "300").replace("0.1,0.1", "0.25,0.1"))
    before = ring.read_text()
    with pytest.raises(backfeed.InputError, match="changed outside"):
        documents.change(ring, stamp, [Change(do="set", values={"locate_min": "5"})])
    assert (ring.read_text(), documents.get(ring).scenario) == (before, backfeed.load_scenario(ring))


def test_many_elements_are_changed_in_a_copy_of_the_network(documents, ring, monkeypatch):
    monkeypatch.setattr(changes, "MOST_IN_THE_SCENARIO", 2)
    before = (ring.parent / "ring/lines.csv").read_text()
    scenario = change(documents, ring, do="set_elements", ids=("head", "ab", "bc"), values={"max_a": "99"})
    assert [own.max_a for own in scenario.network.lines] == [99, 99, 99, None]
    assert ((ring.parent / "ring/lines.csv").read_text(), "network: ring-network" in ring.read_text()) == (before, True)


@pytest.mark.parametrize("seed", seeds(10))
def test_after_any_changes_the_file_reads_as_the_page_shows_it(documents, ring, seed):
    """Also for a variant, and for names that YAML would take for something else."""
    rng, texts = random.Random(seed), ["007", "no", "a: b", "#1", "1e3", "null", "12:30", "[x]", "Øst", "1_000", "~"]
    path = documents.variant(ring, "copy", {}) if seed % 2 else ring
    for _ in range(12):
        bus, line, name = rng.choice("abc"), rng.choice(["head", "ab", "bc", "tie"]), rng.choice(texts)
        assert (
            change(documents, path, do="set_elements", kind="bus", ids=(bus,), values={"name": name})
            .network.bus(bus)
            .name
            == name
        )
        other = rng.choice(
            [
                {"do": "set_elements", "ids": (line,), "values": {"switch": rng.choice(["manual", "remote", None])}},
                {"do": "add", "list": rng.choice(["generators", "batteries", "crews"]), "kind": "bus", "ids": (bus,)},
                {"do": "add", "list": "new_ties", "kind": "bus", "ids": (bus, "south")},
                {"do": "set", "keys": ("line_defaults",), "values": {"max_a": rng.choice(["300", None])}},
            ]
        )
        assert change(documents, path, **other) == backfeed.load_scenario(path)


def test_a_form_has_every_key_of_its_model():
    assert {own["key"] for own in forms()["line"]} == {own.name for own in fields(Line)} - {"id", "part_of"}
