"""Tables as people save them."""

import csv
import datetime

import openpyxl
import pytest

import backfeed
from backfeed.scenarios.formats.time_of_day import parse_clock

BUSES = (
    "bus,base_kv,p_kw,q_kvar,source,load_breaker\n1,11,0,0,1,none\n7,11,1250.5,-20.25,0,remote\nBrücke,11,80,0,0,none\n"
)
LINES = "line,from_bus,to_bus,r_ohm,x_ohm,normally_open\n1,1,7,0.125,0.5,0\n2,7,Brücke,0.25,0.5,0\n"


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def write_and_load(change=str, encoding="utf-8", buses=BUSES):
        for name, text in (("buses.csv", buses), ("lines.csv", LINES)):
            (tmp_path / name).write_bytes(change(text).encode(encoding))
        return backfeed.load_network(tmp_path)

    return write_and_load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    assert load(encoding=encoding) == load()


@pytest.mark.parametrize(
    "change",
    [
        european,
        lambda text: "sep=;\n" + european(text).replace("1250,5", "1.250,5"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", " , ").replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("1250.5", '"1,250.5"').replace("-20", "\u221220"),
        lambda text: text.replace("p_kw", "P (kW)").replace("from_bus", " From Bus").replace("remote", "Remote"),
        lambda text: "Feeder 3, spring\n,,,\n" + text.replace("\n7", "\n,,,\n\n# a remark\n7") + ",,,,\n",
        lambda text: text.replace("0,1,none", "0,TRUE,none").replace(",0\n", ",no\n"),
        lambda text: (
            text.replace("\n7,", "\n7.0,")
            .replace("\n1,", "\n1.0,")
            .replace(",1,7,", ",1.0,7.0,")
            .replace(",0\n", ",0.0\n")
        ),
    ],
)
def test_spellings(load, change):
    network = load(change)
    assert network == load()
    assert (network.bus("7").p_kw, network.line("1").r_ohm) == (1250.5, 0.125)


def test_ids_with_real_fractions_keep_their_zero(load):
    network = load(lambda text: text.replace("7,", "7.0,").replace("Brücke", "7.1"))
    assert [bus.id for bus in network.buses] == ["1", "7.0", "7.1"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"buses": BUSES.replace("1250.5,-20.25", '"1,250",0')}, "row 3, column p_kw: '1,250' could be a decimal"),
        ({"change": lambda text: text.replace("Brücke", "Мост"), "encoding": "cp1251"}, "code page"),
        ({"buses": BUSES.replace("1250.5", "1250,5")}, "row 3: it has more cells"),
        ({"buses": BUSES + "x,11,0,0,0\n" * 200_001}, "more than 200,000 rows"),
    ],
)
def test_what_is_ambiguous_or_too_large_is_named(load, arguments, expected):
    with pytest.raises(backfeed.InputError) as caught:
        load(**arguments)
    assert expected in str(caught.value)


@pytest.mark.parametrize("loads", [("1250500", "80000"), ("1.2505", "0.08")])
def test_loads_in_the_wrong_unit_get_a_warning(load, loads):
    (warning,) = load(buses=BUSES.replace("1250.5,-20.25", f"{loads[0]},0").replace(",80,", f",{loads[1]},")).warnings
    assert "wrong unit" in warning


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active["A1"] = "Notes on this feeder"
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in [["A title"], [], *rows]:
            sheet.append(row)
    book.save(path)
    return path


def typed(text):
    return [[float(cell) if cell[-1].isdigit() else cell for cell in row] for row in csv.reader(text.splitlines())]


def test_a_workbook_with_profiles(load, tmp_path):
    profiles = [["Time", "Light Industry"], [datetime.time(0), 0.5], [datetime.datetime(2024, 3, 1, 12, 30), 1.125]]
    workbook(tmp_path / "all.xlsx", Buses=typed(BUSES), Sheet2=typed(LINES), Day=profiles)
    text = "format: 1\nnetwork: all.xlsx\nprofiles: all.xlsx\nhorizon_min: 9\nbuses: {7: {profile: light_industry}}"
    (tmp_path / "s.yaml").write_text(text)
    assert backfeed.load_network(tmp_path / "all.xlsx") == load()
    read = backfeed.load_scenario(tmp_path / "s.yaml").profiles
    assert (read.times_min, read.names, read.values) == ((0, 750), ("light_industry",), ((0.5, 1.125),))


def test_a_formula_with_no_saved_value_is_not_taken_for_an_empty_cell(tmp_path):
    buses = typed(BUSES)
    buses[2][2] = "=1+1"
    with pytest.raises(backfeed.InputError, match=r"sheet buses, row 5, column p_kw: its formula has no saved value"):
        backfeed.load_network(workbook(tmp_path / "n.xlsx", buses=buses, lines=typed(LINES)))


@pytest.mark.parametrize(
    "text",
    [
        "13:30",
        "13:30:00",
        "1:30 PM",
        "1:30pm",
        "13h30",
        "2024-02-01 13:30",
        "2024-02-01T13:30:00+01:00",
        "01/02/2024 1:30:00 PM",
        "1 Feb 2024 13:30",
        "01.02.2024 13:30",
    ],
)
def test_clock_times(text):
    assert parse_clock(text) == 810


@pytest.mark.parametrize("text", ["13", "0.5", "13.30", "13:60", "13:30 PM", "2024-02-01"])
def test_what_is_no_clock_time(text):
    with pytest.raises(ValueError, match="not a time of day"):
        parse_clock(text)
