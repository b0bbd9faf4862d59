import re
import sys
import zipfile
from datetime import datetime, time, timedelta

import pytest

from interconnect.io import read_log
from tests.interconnect.io.logs.samples import INPUTS, NAMES, STATES, assert_holds, table

openpyxl = pytest.importorskip("openpyxl")


def grid():
    return [NAMES, *table().tolist()]


def save(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := folder / "log.xlsx")
    return path


def test_the_table_is_found_among_titles_notes_and_totals(tmp_path):
    rows = [[None, *row] for row in grid()]
    rows[3] += [None, "checked"]
    rows[4][2] = str(rows[4][2]).replace(".", ",")
    rows = [["Tank 3"], [], *rows[:6], [], *rows[6:], [None, "Total", 1, 2, 3]]
    log = read_log(save(tmp_path, notes=[["Read me"]], data=rows), STATES, INPUTS)
    assert_holds(log)
    assert "row 17" in log.notes[0]


@pytest.mark.parametrize("value", [None, "#N/A", "=1+1"])
@pytest.mark.parametrize(("column", "dropped"), [(1, [3, 4]), (3, [4])])
def test_a_cell_without_a_value_is_missing_and_no_formula_runs(tmp_path, value, column, dropped):
    rows = grid()
    rows[5][column] = value
    log = read_log(save(tmp_path, data=rows), STATES, INPUTS)
    assert_holds(log, dropped=dropped)
    assert f"row 6 ({NAMES[column]})" in log.notes[0]


@pytest.mark.parametrize(
    "clock",
    [
        lambda k: datetime(2024, 1, 1, 23, 59, 55) + timedelta(seconds=k),
        lambda k: time(10, 0, k),
        lambda k: timedelta(seconds=k),
    ],
)
def test_the_times_of_a_spreadsheet(tmp_path, clock):
    rows = [NAMES, *([clock(k), *row[1:]] for k, row in enumerate(grid()[1:]) if k != 7)]
    log = read_log(save(tmp_path, data=rows), STATES, INPUTS)
    assert_holds(log, dropped=[6, 7])
    assert log.sample_time == pytest.approx(1)


def test_a_number_that_became_a_date(tmp_path):
    rows = grid()
    rows[5][1] = datetime(2024, 5, 12)
    with pytest.raises(ValueError, match=r"row 6, column 'Level \(m\)'.*is a date"):
        read_log(save(tmp_path, data=rows), STATES, INPUTS)


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = save(tmp_path, Monday=grid()[:5], Tuesday=grid())
    with pytest.raises(ValueError, match=r"--sheet.*Monday, Tuesday"):
        read_log(path, STATES, INPUTS)
    with pytest.raises(ValueError, match="Did you mean 'Tuesday'"):
        read_log(path, STATES, INPUTS, sheet="Tusday")
    assert_holds(read_log(path, STATES, INPUTS, sheet="tuesday"))


def test_a_truncated_workbook(tmp_path):
    path = save(tmp_path, data=grid())
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match=r"log\.xlsx: it is damaged, cut short"):
        read_log(path, STATES, INPUTS)


def test_without_openpyxl(tmp_path, monkeypatch):
    path = save(tmp_path, data=grid())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"pip install.*tables"):
        read_log(path, STATES, INPUTS)


def rewrite(path, *changes):
    """Replace patterns in every part of a workbook. Each must occur."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(re.search(old, text) for text in parts.values())
        parts = {name: re.sub(old, new, text) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


def test_a_sheet_that_declares_too_few_rows_is_read_whole(tmp_path):
    rewrite(
        path := save(tmp_path, data=grid()), ('dimension ref="A1:D13"', 'dimension ref="A1:D5"')
    )
    assert_holds(read_log(path, STATES, INPUTS))


def test_strict_open_xml(tmp_path):
    usual = r"schemas\.openxmlformats\.org/(spreadsheetml|officeDocument)/2006/(main|relationships)"
    strict = (
        (usual, r"purl.oclc.org/ooxml/\1/\2"),
        ("<workbook ", '<workbook conformance="strict" '),
    )
    rewrite(path := save(tmp_path, data=grid()), *strict)
    assert_holds(read_log(path, STATES, INPUTS))


def formatted(folder, days, form, epoch=None):
    book = openpyxl.load_workbook(path := save(folder, data=[NAMES, *table(len(days)).tolist()]))
    book.epoch = epoch or book.epoch
    for (cell,), day in zip(book.active.iter_rows(2, max_col=1), days, strict=True):
        cell.value, cell.number_format = day, form
    book.save(path)
    return read_log(path, STATES, INPUTS)


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("epoch", [None, datetime(1904, 1, 1)])
def test_elapsed_time_has_no_gap_at_24_hours(tmp_path, form, epoch):
    log = formatted(tmp_path, [hours / 24 for hours in range(0, 60, 5)], form, epoch)
    assert_holds(log)
    assert log.sample_time == pytest.approx(5 * 3600)


def test_stamps_that_a_sheet_rounds_to_milliseconds(tmp_path):
    days = [45_000.5 + k / 400 / 86_400 for k in range(80)]
    log = formatted(tmp_path, days, "yyyy-mm-dd h:mm:ss.000")
    assert_holds(log, 80)
    assert log.sample_time == pytest.approx(1 / 400, rel=1e-3)
