import json
import shutil
import subprocess
import sys

import pytest

from support.reference import STORED


def test_help_imports_nothing_heavy():
    code = "import sys, backfeed.cli; print({'numpy', 'pandas', 'numba', 'pyomo', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_an_example_is_listed_copied_checked_and_run(backfeed_command, tmp_path):
    assert "town-substation" in backfeed_command("examples")[1]
    assert backfeed_command("examples", "hand6", "mine")[0] == 0
    assert backfeed_command("check", "mine/hand6.yaml")[0] == 0
    status, out, _ = backfeed_command("run", "mine/hand6.yaml", "--out", "out", "--max-steps", "1", "--seed", "2")
    assert status == 0
    assert "00:33:00   close load a2" in out
    assert "381.7 kWh" in out
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["operations"] == 5


def test_a_broken_limit_gives_status_3(backfeed_command, tmp_path):
    (tmp_path / "sheet.csv").write_text("time_min,event,element,id\n1,open,line,a1-a2\n2,close,line,tie\n")
    status, out, _ = backfeed_command("run", "hand6", "--replay", "sheet.csv")
    assert (status, "1 violation" in out) == (3, True)


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "missing.yaml", "--out", "out"),
        ("run", "hand6", "--out", "out", "--model", "lp"),
        ("run", "hand6", "--out", "out", "--time-limit", "-1"),
        ("run", "hand6", "--out", "out", "--replay", "missing.csv"),
        ("examples", "hand7", "out"),
        ("check", "."),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(backfeed_command, tmp_path, arguments):
    status, _, err = backfeed_command(*arguments)
    assert (status, bool(err), list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize(
    ("arguments", "key", "expected"),
    [
        (("flow", "baranwu33"), "loss_kw", 202.68),
        (("flow", "baranwu33-two-faults", "--source-v", "1.05", "--load-scale", "2.1"), "v_min_pu", 0.860),
        (("reconfigure", "hand6", "--objective", "switching", "--source-max-kw", "A=1100"), "operations", 2),
        (("pickup", "hand6", "--max-kw", "1950"), "served_kw", 1900),
    ],
)
def test_the_questions_answer_in_json_and_for_people(backfeed_command, arguments, key, expected):
    status, out, _ = backfeed_command(*arguments, "--json")
    assert (status, json.loads(out)[key]) == (0, pytest.approx(expected, rel=1e-3))
    assert "Lowest voltage" in backfeed_command(*arguments)[1]


def test_a_power_flow_with_no_solution_gives_status_3(backfeed_command):
    status, out, _ = backfeed_command("flow", "baranwu33", "--load-scale", "9", "--json")
    assert (status, json.loads(out)["loss_kw"]) == (3, None)


def test_report_and_compare(backfeed_command, tmp_path):
    stored = STORED / "result-format-1"
    shutil.copytree(stored, tmp_path / "old")
    assert backfeed_command("report", "old", "--workbook", "tables.xlsx")[0] == 0
    assert "382 kWh" in (tmp_path / "old" / "report.html").read_text("utf-8")
    status, out, _ = backfeed_command("compare", "old", str(stored), "--out", "both.html")
    assert (status, "381.7 (+0.0%)" in out, (tmp_path / "both.html").exists()) == (0, True, True)


def test_convert_never_writes_over_other_files(backfeed_command, tmp_path):
    assert backfeed_command("convert", "hand6", "net")[0] == 0
    status, _, err = backfeed_command("convert", "town", "net")
    assert (status, "holds other files" in err) == (2, True)
    assert "a1" in (tmp_path / "net" / "buses.csv").read_text()


def test_faults_takes_the_switching_of_a_moment_or_of_its_options(backfeed_command):
    backfeed_command("run", "moor", "--out", "out")
    status, text, _ = backfeed_command("faults", "out", "--at", "10", "--json")
    figures = json.loads(text)
    assert (status, figures["i3_a"]["Farm"], figures["seen_by"]["Chapel"]) == (0, None, "line Works-Kiln")
    status, text, _ = backfeed_command("faults", "moor", "--open", "Village-Farm", "--close", "Kiln-Inn")
    assert (status, "bus Farm: is out of reach" in text) == (3, True)
    status, _, error = backfeed_command("faults", "moor", "--open", "Village-Frm")
    assert (status, error.strip()) == (2, "--open: there is no line 'Village-Frm'. Did you mean 'Village-Farm'?")


def test_ctrl_c_during_the_remedies_keeps_the_run(backfeed_command, tmp_path, monkeypatch):
    def pressed(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("backfeed.simulator.remedies.trials.remedies", pressed)
    assert backfeed_command("run", "hand6", "--out", "out")[0] == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["operations"] == 5
