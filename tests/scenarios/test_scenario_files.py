import pytest

import backfeed
from backfeed.scenarios.files.scenario_writing import write_scenario
from backfeed.scenarios.model.conditions import Conditions

BUSES = "bus,base_kv,p_kw,q_kvar,source,priority\nS,11,0,0,1,\n7,11,100,0,0,2\n07,11,100,0,0,\nno,11,100,0,0,3\n"
LINES = "line,from_bus,to_bus,r_ohm,x_ohm,normally_open\n010,S,7,1,1,0\n8,7,07,1,1,0\n9,no,7,1,1,0\n"
HEAD = "format: 1\nnetwork: net\nhorizon_min: 60\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(extra="", head=HEAD, buses=BUSES, lines=LINES, profiles=""):
        (tmp_path / "net").mkdir(exist_ok=True)
        for name, text in (
            ("s.yaml", head + extra),
            ("net/buses.csv", buses),
            ("net/lines.csv", lines),
            ("p.csv", profiles),
        ):
            (tmp_path / name).write_text(text, "utf-8")
        return backfeed.load_scenario(tmp_path / "s.yaml")

    return write_and_load


def test_ids_and_clock_times_stay_as_typed(load):
    scenario = load("start: 9:30\nbuses: {07: {p_kw: 5}, no: {p_kw: 6}}\nfaults: [{line: 010, at_min: 0}]")
    assert scenario.start_min == 570
    assert [bus.p_kw for bus in scenario.network.buses] == [0, 100, 5, 6]
    assert scenario.faults[0].line == "010"


def test_by_id_beats_the_cell_which_beats_the_default(load):
    network = load("bus_defaults: {priority: 9}\nbuses: {no: {priority: 4}}").network
    assert [bus.priority for bus in network.buses] == [9, 2, 9, 4]


def test_profiles_are_interpolated_held_and_repeated_daily(load):
    extra = "start: '23:00'\ninterval_min: 60\nprofiles: p.csv\nbus_defaults: {profile: a}"
    conditions = Conditions(load(extra, HEAD.replace("60", "180"), profiles="time,a\n02:00,0\n22:00,1\n"))
    at_minutes = [conditions.level_at(minute * 1_000_000) for minute in (0, 59, 60, 120)]
    assert [conditions.demand_kva(level)[1].real for level in at_minutes] == pytest.approx([75, 75, 50, 25])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (
            {"extra": "locate_mins: 5"},
            "s.yaml, line 4, locate_mins: there is no key 'locate_mins'. Did you mean 'locate_min'?",
        ),
        ({"extra": "limits: {vmin_pu: 0.9}"}, "Did you mean 'v_min_pu'?"),
        ({"extra": "bus_defaults: {prio: 1}"}, "Did you mean 'priority'?"),
        ({"extra": "faults:\n  - {line: 99}"}, "line 5, faults[1].line: there is no line '99'"),
        ({"extra": "faults: [{line: 8, at_min: -1}]"}, "Give a number of at least 0"),
        ({"extra": "faults: [{line: 8, bus: 7}]"}, "exactly one of"),
        ({"extra": "faults: [{source: 7}]"}, "is not a source"),
        ({"extra": "faults: [{line: 8}, {line: 8, at_min: 5}]"}, "still faulted"),
        ({"extra": "faults: {line: 8}"}, "Write a list"),
        ({"extra": "generators: [{name: G, bus: x, p_max_kw: 1}]"}, "there is no bus 'x'"),
        ({"extra": "generators: [{name: G, bus: 7}]"}, "generators[1].p_max_kw: a value is needed"),
        ({"extra": "buses: {7: {profile: sun}}"}, "there is no profile 'sun'"),
        ({"extra": "line_defaults: {switch: auto}"}, "line_defaults.switch: 'auto' is not one of the choices"),
        ({"extra": "start: 25:00"}, "not a time of day"),
        ({"extra": "horizon_min: 5"}, "appears twice"),
        ({"extra": "limits: {"}, "not valid YAML"),
        ({"extra": "start: !!python/object/apply:os.getcwd []"}, "is not allowed"),
        ({"extra": "limits: &a {x: *a}"}, "expands to more than"),
        ({"extra": "interval_min: 0.001", "head": HEAD.replace("60", "600")}, "more than 100,000 intervals"),
        ({"head": HEAD.replace("1", "2")}, "Upgrade Backfeed"),
        ({"head": HEAD.replace(": net", ": gone")}, "there is no network"),
        ({"head": ""}, "not a scenario"),
        ({"buses": BUSES.replace("100", "nan", 1)}, "buses.csv, row 3, column p_kw: 'nan' is not a finite number"),
        ({"buses": BUSES + "7,11,0,0,0,\n"}, "row 6, column bus: bus '7' is already in row 3"),
        ({"buses": BUSES + "x,11,0,0,0,\n"}, "no source feeds bus 'x'"),
        ({"buses": BUSES.replace("base_kv", "kv")}, "the column 'base_kv' is missing"),
        ({"lines": LINES + "t,no,07,-1,1,1\n"}, "column r_ohm: -1 is out of range"),
        ({"lines": LINES + "t,no,B41,1,1,1\n"}, "lines.csv, row 5, column to_bus: there is no bus 'B41'"),
    ],
)
def test_bad_input_is_named_with_its_place(load, change, expected):
    with pytest.raises(backfeed.InputError) as caught:
        load(**change)
    assert expected in str(caught.value)


def test_all_problems_come_at_once(load):
    with pytest.raises(backfeed.InputError) as caught:
        load("interval_min: x\nfaults: [{line: 99}]", buses=BUSES.replace("100", "y", 1), lines=LINES + "t,S,z,1,1,1\n")
    assert len(caught.value.problems) == 4


def test_a_misspelt_column_gets_a_warning(load):
    (warning,) = load(buses=BUSES.replace("priority", "priorty")).warnings
    assert "Did you mean 'priority'?" in warning


@pytest.mark.parametrize("name", backfeed.list_examples())
def test_examples_survive_copying_and_writing(name, tmp_path):
    scenario = backfeed.load_scenario(name)
    assert not scenario.warnings
    assert backfeed.load_scenario(backfeed.copy_example(name, tmp_path / "copy")) == scenario
    write_scenario(scenario, tmp_path)
    assert backfeed.load_scenario(tmp_path / "scenario.yaml") == scenario
