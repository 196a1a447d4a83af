"""What people put around and into a table: it is read as they meant it, or they are told."""

import datetime
import io
import unicodedata
import zipfile

import openpyxl
import pytest

import backfeed

BUSES = "bus,base_kv,p_kw,q_kvar,source\nA,11,0,0,1\nMühle,11,400,0,0\nb,11,900,0,0\n"
LINES = "line,from_bus,to_bus,r_ohm,x_ohm,normally_open,max_a\n1,A,Mühle,0.25,0.5,0,200\n2,Mühle,b,0.75,0.5,0,200\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(buses=BUSES, lines=LINES):
        (tmp_path / "buses.csv").write_text(buses, "utf-8")
        if isinstance(lines, str):
            (tmp_path / "lines.csv").write_text(lines, "utf-8")
        else:
            (tmp_path / "lines.csv").unlink(missing_ok=True)
            (tmp_path / "lines.xlsx").write_bytes(lines)
        return backfeed.load_network(tmp_path)

    return write_and_load


def workbook(change=lambda sheet: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for line in LINES.splitlines():
        book.active.append(line.split(","))
    change(book.active)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "files",
    [
        {"buses": BUSES.replace("source\n", "source\n-,[kV],kW,kvar,\n")},
        {"buses": BUSES.replace("base_kv,p_kw,q_kvar,source\n", "Base,P,Q,source\n,kV,kW,kvar,\n")},
        {"buses": BUSES + "Total,,1300,0,\n\nSource: the 2024 survey\n"},
        {"buses": BUSES.replace("400,0,0", "400,0,0,to be checked").replace("900,0,0", "900,0,0,,new")},
        {"buses": BUSES.replace("400", "4e2") + ",,,,\n" * 1_000_000},
        {"lines": LINES.replace("r_ohm", "R (\u03a9)").replace("x_ohm", "X [\u2126]")},
        {"lines": unicodedata.normalize("NFD", LINES)},
    ],
    ids=["units", "units that complete the header", "footer", "side notes", "empty rows", "ohms", "accent"],
)
def test_what_is_plain_is_accepted(load, files):
    plain = load()
    assert plain.warnings == () and load(**files) == plain


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"buses": BUSES.replace("900", "1.600")}, "row 4, column p_kw: '1.600' is read as 1.6"),
        ({"lines": LINES.replace("0.75", '"1,250"')}, "row 3, column r_ohm: '1,250' is read as 1250"),
        ({"lines": LINES.replace("0.75", '"0,75"')}, "row 3, column r_ohm: '0,75' has another decimal mark"),
        ({"lines": LINES.replace("max_a", "")}, "column 7 has no header, so '200'"),
        ({"lines": LINES.replace("\n2,", "\n04-Mar,")}, "turned into a date"),
        ({"buses": BUSES + "Checked by: planning\n"}, "row 5: 'Checked by: planning' is taken as a footer"),
    ],
)
def test_what_is_doubtful_is_told(load, files, expected):
    assert expected in " ".join(load(**files).warnings)


def test_a_units_row_in_other_units_is_refused(load):
    with pytest.raises(backfeed.InputError, match="'p_kw' is in 'MW'"):
        load(BUSES.replace("source\n", "source\n,kV,MW,Mvar,\n"))


def test_merged_cells_give_each_row_their_value(load):
    network = load(lines=workbook(lambda sheet: sheet.merge_cells("G2:G3")))
    assert network.line("2").max_a == 200 and "merged" in network.warnings[0]


def test_an_id_that_became_a_date_is_refused(load):
    with pytest.raises(backfeed.InputError, match="row 3, column line: the spreadsheet has made a date"):
        load(lines=workbook(lambda sheet: sheet.cell(3, 1, datetime.datetime(2026, 3, 4))))


def test_a_workbook_beside_a_csv_file_is_named(load, tmp_path):
    (tmp_path / "lines.xlsx").write_bytes(workbook())
    assert "lines.xlsx: it is not read, since lines.csv" in load().warnings[0]


def test_a_sheet_with_a_million_formatted_rows_is_read(load):
    empty, file = "".join(f'<row r="{k}"><c r="A{k}" s="0"/></row>' for k in range(4, 1_000_000)), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook())) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", f"{empty}</sheetData>".encode()))
    assert len(load(lines=file.getvalue()).lines) == 2


@pytest.fixture
def scenario(load, tmp_path):
    def write_and_load(text, profile="time,p\n00:00,1\n"):
        load()
        (tmp_path / "Day").mkdir(exist_ok=True)
        (tmp_path / "Day" / "p.csv").write_text(profile)
        (tmp_path / "s.yaml").write_text(
            f"format: 1\nnetwork: .\nhorizon_min: 60\nprofiles: day\\P.csv\n{text}", "utf-8"
        )
        return backfeed.load_scenario(tmp_path / "s.yaml")

    return write_and_load


def test_a_scenario_may_spell_an_accent_and_a_whole_number_otherwise(scenario):
    name = unicodedata.normalize("NFD", "Mühle")
    own = scenario(f"buses: {{{name}: {{customers: 1e4}}}}\nfaults: [{{bus: {name}}}]")
    assert own.network.bus(own.faults[0].bus).customers == 10_000


def test_a_profile_in_percent(scenario):
    assert scenario("", "time,p (%)\n00:00,45\n").profiles.values == ((0.45,),)
    assert scenario("", "time,p\nhh:mm,%\n00:00,45\n").profiles.values == ((0.45,),)
    assert "looks like percent" in scenario("", "time,p\n00:00,45\n").warnings[0]


def test_a_bus_called_a_is_no_row_of_amperes(tmp_path):
    (tmp_path / "buses.csv").write_text("bus\nA\nb\n")
    (tmp_path / "lines.csv").write_text(LINES.splitlines()[0] + "\n1,A,b,1,1,0,200\n")
    defaults = "bus_defaults: {base_kv: 11, p_kw: 0, q_kvar: 0, source: 0}\nbuses: {A: {source: 1}}"
    (tmp_path / "s.yaml").write_text(f"format: 1\nnetwork: .\nhorizon_min: 60\n{defaults}")
    assert len(backfeed.load_network(tmp_path / "s.yaml").buses) == 2


def test_a_cell_shown_in_percent_is_read_as_it_is_shown(load):
    def add_taps(sheet):
        for column, (header, value) in {"H": ("tap_ratio", 1), "I": ("tap_step_pct", 0.0125)}.items():
            sheet[f"{column}1"], sheet[f"{column}2"] = header, value
            sheet[f"{column}2"].number_format = "0.00%"
        sheet["J1"], sheet["J2"], sheet["K1"], sheet["K2"] = "control_low_pu", 1, "control_high_pu", 1.03

    line = load(lines=workbook(add_taps)).line("1")
    assert (line.tap_ratio, line.tap_step_pct) == (1, 1.25)


def test_a_sheet_that_is_not_read_is_named(tmp_path):
    book = openpyxl.Workbook()
    for name, text in (("buses", BUSES), ("lines", LINES), ("Generators", "name,bus,p_max_kw\nG,b,5")):
        sheet = book.create_sheet(name)
        for row in text.splitlines():
            sheet.append(row.split(","))
    book.save(tmp_path / "net.xlsx")
    assert "sheet Generators: it is not read" in "\n".join(backfeed.check(tmp_path / "net.xlsx"))


def test_lines_that_are_parts_of_each_other_get_a_warning(load):
    lines = LINES.replace("max_a", "part_of").replace("200", "2", 1).replace("200", "1")
    assert sum("a part of itself" in warning for warning in load(lines=lines).warnings) == 2
