"""Text as people save it gives the numbers of the clean file, or a message with line and cause."""

import io
import unicodedata
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from interconnect.io import read_log
from interconnect.io.logs import delimited
from tests.interconnect.io.logs.samples import NAMES, assert_holds, cells, joined, read, table

GRID = cells()
CLEAN = joined(GRID)
HEADER, BODY = joined(GRID[:1]), joined(GRID[1:])
UNTIMED = cells(timed=False)


def with_column(name, value, grid=GRID, *, first=False):
    added = [name, *[value] * (len(grid) - 1)]
    return [[a, *row] if first else [*row, a] for a, row in zip(added, grid, strict=True)]


def edited(row, column, value, grid=GRID):
    grid = [list(cells) for cells in grid]
    grid[row][column] = value
    return grid


def grouped(point, thousands):
    marks = str.maketrans({".": point, ",": thousands})
    return [NAMES, *([f"{v:,.2f}".translate(marks) for v in row] for row in table())]


def quoted(grid):
    return [[f'"{cell}"' for cell in row] for row in grid]


def savetxt():
    np.savetxt(text := io.StringIO(), table(), header=" ".join(NAMES))
    return text.getvalue()


def write_table(separator):
    """As R does: labels in quotes, with no name above them."""
    rows = ([f'"{number}"', *row] for number, row in enumerate(GRID[1:], 1))
    return joined([*quoted([NAMES]), *rows], separator)


SAME = {
    "R's write.table": write_table(" "),
    "R's write.table with tabs": write_table("\t"),
    "R's write.table with commas": write_table(","),
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: CLEAN.encode(name) for name in ("utf-32", "cp1252", "cp850", "mac-roman")},
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "japanese remarks": joined(with_column("x", "表示"))
    .replace("é", "e")
    .encode("cp932")
    .replace(b"Tempe", b"Temp\xe9"),
    "windows line ends": joined(GRID, end="\r\n"),
    "doubled line ends": joined(GRID, end="\r\r\n"),
    "old mac line ends": joined(GRID, end="\r"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "tabs": joined(GRID, "\t"),
    "bars": joined(GRID, "|"),
    "spaces": joined(GRID, " "),
    "aligned": joined([[cell.rjust(14) for cell in row] for row in GRID], ""),
    "spaces after commas": joined(GRID, " , "),
    "numpy.savetxt": savetxt(),
    "matlab comment": "% " + joined(GRID, "\t"),
    "all in quotes": joined(quoted(GRID)),
    "decimal commas": joined(GRID, ";").replace(".", ","),
    "decimal commas and tabs": joined(GRID, "\t").replace(".", ","),
    "decimal commas and spaces": joined(GRID, " ").replace(".", ","),
    "decimal commas in quotes": joined(quoted(GRID)).replace(".", ","),
    "thousands points": joined(grouped(",", "."), ";"),
    "thousands spaces": joined(grouped(",", "\u202f"), ";"),
    "thousands apostrophes": joined(grouped(".", "'"), ";"),
    "thousands commas": joined(quoted(grouped(".", ","))),
    "fortran exponents": joined([NAMES, *([f"{c}D+00" for c in row] for row in GRID[1:])]),
    "typeset minus": CLEAN.replace("-", "−"),
    "title": "Tank 3, run 7\n\nsep=,\nRate,2\nGains,1.5,2.5,3.5\n" + CLEAN,
    "title with a stray quote": '"Tank 3\n' + CLEAN,
    "title with the names": "Channels,Level (m),Température,valve\n" + CLEAN,
    "units below the names": HEADER + "s,m,°C,%\n" + BODY,
    "line break in a name": CLEAN.replace("Level (m)", '"Level\n(m)"'),
    "other case and spaces": " TIME , level(M) ,TEMPÉRATURE,  Val_ve\n" + BODY,
    "blank lines": "\n" + joined(GRID, end="\n \n"),
    "bare separators": joined([*GRID[:4], [""] * 4, *GRID[4:], [""] * 4]),
    "comments": joined([GRID[0], ["# rate 2"], *GRID[1:4], ["# checked", " fine"], *GRID[4:]]),
    "closing remark": CLEAN + "End of log\n",
    "separator at the end": joined(GRID, end=",\n"),
    "separator at the end of the data": HEADER + joined(GRID[1:], end=",\n"),
    "columns reversed": joined([row[::-1] for row in GRID]),
    "remarks": joined(with_column("remark", '"fine, he said; ""1,5""\nand left"')),
    "remarks left out": joined([[*NAMES, "remark"], *GRID[1:]]),
    "labels like comments": joined(with_column("tank", "#3", first=True)),
    "dates": joined(with_column("Date", "31.01.2024", first=True), ";"),
    "stamps between spaces": joined(with_column("when", "2024-01-31 10:00:00", first=True), " "),
    "a mode called max": joined(with_column("mode", "max")),
    "no time": joined(UNTIMED),
}


@pytest.mark.parametrize("form", SAME)
def test_the_form_of_a_file_does_not_matter(tmp_path, form):
    log = read(tmp_path, SAME[form])
    assert_holds(log)
    assert log.notes == ()
    assert log.sample_time == (None if form == "no time" else 0.5)


@pytest.mark.parametrize(
    ("name", "page"),
    [("Уровень", "cp1251"), ("液位", "gbk"), ("表面", "cp932"), ("Výška", "cp1250")],
)
def test_the_given_name_tells_the_code_page(tmp_path, name, page):
    text = CLEAN.replace("Level (m)", name).replace("Température", "T1")
    log = read(tmp_path, text.encode(page), [name, "T1"])
    assert_holds(log)
    assert log.states == (name, "T1")


def test_names_with_spaces_between_wider_spaces(tmp_path):
    text = joined(GRID, "   ").replace("valve", "inlet valve")
    assert_holds(read(tmp_path, text, inputs="inlet valve"))


def test_a_name_may_lack_its_unit_and_case_tells_two_apart(tmp_path):
    log = read(tmp_path, "t,Level [m],T,valve\n" + BODY, ["level", "T"])
    assert_holds(log)
    assert (log.states, log.time) == (("Level [m]", "T"), "t")


@pytest.mark.parametrize("method", ["to_string", "to_csv"])
@pytest.mark.parametrize("index", ["numbers", "stamps", "named"])
def test_the_row_labels_of_pandas_show_a_gap(tmp_path, method, index):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(table()[:, 1:], columns=NAMES[1:])
    if index != "numbers":
        name = "when" if index == "named" else None
        frame.index = pandas.date_range("2024-01-01", periods=12, freq="2s", name=name)
    log = read(tmp_path, getattr(frame.drop(frame.index[4]), method)())
    assert_holds(log, dropped=[3, 4])
    assert log.sample_time == (1 if index == "numbers" else 2)


def test_numbered_entries_are_found_together(tmp_path):
    assert_holds(read(tmp_path, "t,plant.x[0],plant.x[1],u\n" + BODY, "plant.x", "u"))


@pytest.mark.parametrize(
    ("text", "states", "inputs"),
    [
        (BODY, [2, 3], 4),
        (joined(GRID[1:], " "), ["2", "3"], "4"),
        (joined(GRID[1:], ";").replace(".", ","), [2, 3], 4),
        ("A title\n" + CLEAN, [2, 3], 4),
        ("0,1,2,3\n" + BODY, [1, 2], 3),
        ("t,1,2,3\n" + BODY, [1, 2], 3),
    ],
)
def test_a_number_is_a_name_if_there_is_one_and_else_a_position(tmp_path, text, states, inputs):
    assert_holds(read(tmp_path, text, states, inputs))


@pytest.mark.parametrize("mark", ["", " ", "NaN", "n/a", "NULL", "#DIV/0!", "-", "inf", "-1.#IND"])
@pytest.mark.parametrize(("column", "dropped"), [(0, [3, 4]), (2, [4])])
def test_a_missing_value_drops_the_transitions_that_it_touches(tmp_path, mark, column, dropped):
    log = read(tmp_path, joined(edited(5, column, mark, UNTIMED)))
    assert_holds(log, dropped=dropped)
    [note] = log.notes
    assert f"Dropped {len(dropped)} transition" in note
    assert f"line 6 ({UNTIMED[0][column]})" in note


def test_the_last_input_is_not_needed(tmp_path):
    log = read(tmp_path, joined(edited(-1, 3, "")))
    assert_holds(log)
    assert log.notes == ()


@pytest.mark.parametrize(
    "row", [["", "", ""], UNTIMED[5][1:], [f"#{UNTIMED[5][0]}", *UNTIMED[5][1:]], UNTIMED[0]]
)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_rows_are_never_joined_across_a_lost_sample(tmp_path, row, separator):
    log = read(tmp_path, joined([*UNTIMED[:5], row, *UNTIMED[6:]], separator))
    assert_holds(log, dropped=[3, 4])
    assert "line 6" in log.notes[-1]


def test_an_empty_cell_between_spaces_does_not_shift_the_others(tmp_path):
    assert_holds(read(tmp_path, joined(edited(5, 1, ""), " ")), dropped=[3, 4])


def test_a_last_line_that_is_cut_short(tmp_path):
    log = read(tmp_path, joined(GRID[:-1]) + "5.50,-5")
    assert_holds(log, dropped=[10])
    assert "too few cells" in log.notes[0]


def test_totals_are_not_a_sample(tmp_path):
    grid = with_column("who", "Ann", UNTIMED, first=True)
    log = read(tmp_path, joined([*grid, [], ["Total", "1", "2", "3"], ["Mean:", "1", "2", "3"]]))
    assert_holds(log)
    assert "line 15" in log.notes[0]


def test_a_long_file_is_read_across_its_parts(tmp_path):
    grid = edited(5001, 1, "", cells(15_001))
    log = read(tmp_path, joined([*grid, ["Total", "1", "2", "3"]], ";").replace(".", ","))
    assert_holds(log, 15_001, dropped=[4999, 5000])
    assert log.where(15_000) == "line 15002"


def test_a_decimal_comma_that_comes_late(tmp_path):
    log = read(tmp_path, "x;u\n" + "1;2\n" * 25_000 + "1,5;TRUE\n", "x", "u")
    assert (log.x[-1, 0], log.u[-1, 0]) == (1.5, 1)


@pytest.mark.parametrize(
    ("text", "decimal", "first"),
    [
        ("x;u\n1,234;5\n2,345;6\n", None, 1.234),
        ("x,u\n1.234,5\n2.345,6\n", None, 1.234),
        ("x;u;v\n1.234;5;0.5\n2.345;6;0.5\n", None, 1.234),
        ("x;u\n1.234;5\n987;6\n", ",", 1234),
        ("x;u\n1.234;5\n987;6\n", ".", 1.234),
        ("x\tu\n1,234\t5\n987\t6\n", ".", 1234),
    ],
)
def test_three_digits_after_the_mark(tmp_path, text, decimal, first):
    assert read(tmp_path, text, "x", "u", decimal=decimal).x[0, 0] == first


@pytest.mark.parametrize(
    "text", ["x;u\n1.234;5\n987;6\n", "x\tu\n1,234\t5\n987\t6\n", "x;u\n1.234;5,5\n987;6,5\n"]
)
def test_thousands_or_decimals_are_not_guessed(tmp_path, text):
    with pytest.raises(ValueError, match=r"line 2, column 'x'.*1\.234 or 1234.*--decimal"):
        read(tmp_path, text, "x", "u")


REFUSED = {
    r"line 6, column 'Level \(m\)': 'high' is not a number": joined(edited(5, 1, "high")),
    "line 2, column 'valve': '5 %' is not a number": joined(edited(1, 3, "5 %")),
    "line 6, column 'valve': '10²' is not a number": joined(edited(5, 3, "10²")),
    "line 6, column 'valve': '1,5' does not fit": joined(edited(5, 3, "1,5"), ";"),
    "line 6 has 5 cells, but the table has 4": joined(edited(5, 1, "1,5")),
    "line 2 has 8 cells": CLEAN.replace(".", ","),
    "line 2 has 6 cells between its spaces": joined(with_column("remark", "all fine"), " "),
    "line 2 has 5 cells between its spaces": joined([NAMES, *with_column("", "7")[1:]], " "),
    "line 6 opens a quote": joined(edited(5, 4, '"oops', with_column("remark", "ok"))),
    "nothing is named 'valve'. Did you mean 'valves'": CLEAN.replace("valve", "valves"),
    r"'valve' could be 'valve' \(column 4\) or 'valve' \(column 5\)": joined(
        with_column("valve", "1")
    ),
    "'valve' holds no numbers": joined(with_column("valve", "", [row[:3] for row in GRID])),
    "no rows of numbers follow": HEADER,
    "no row of column names": BODY,
    "no transition to learn from": joined(GRID[:2]),
    "neither text nor": np.random.default_rng(0).bytes(5000),
    "the file is empty": "",
    "holds no table": "\n\n",
    "16,385 columns in line 1, and the limit is 16,384": "a," * 16_384 + "b\n",
    "characters in a line, and the limit is 1,000,000": "a" * 3_000_000,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_refused_with_line_and_cause(tmp_path, message):
    with pytest.raises(ValueError, match=f"log.csv: .*{message}"):
        read(tmp_path, REFUSED[message])


def test_a_column_cannot_be_both_state_and_input(tmp_path):
    with pytest.raises(ValueError, match="'valve' is chosen twice"):
        read(tmp_path, CLEAN, ["Level", "VALVE"])


def test_too_many_lines_are_refused_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "MOST_ROWS", 10)
    with pytest.raises(ValueError, match="13 lines, and the limit is 10"):
        read(tmp_path, joined(edited(1, 1, "high")))


def test_names_are_shown_without_control_characters(tmp_path):
    with pytest.raises(ValueError, match="There are: ") as refusal:
        read(tmp_path, CLEAN.replace("valve", "\x1b[31mpump"))
    assert "\x1b" not in str(refusal.value)


@settings(suppress_health_check=list(HealthCheck), max_examples=200)
@given(
    st.sampled_from([",", ";", "\t", " "]),
    st.lists(st.tuples(st.integers(0, 300), st.text('",;\t \n#%:.-e1\0é', max_size=3)), max_size=5),
)
def test_damage_to_some_lines_leaves_the_others_right(tmp_path, separator, insertions):
    text = joined(GRID, separator)
    for place, junk in insertions:
        text = text[:place] + junk + text[place:]
    (path := tmp_path / "log.txt").write_bytes(text.encode())
    with suppress(ValueError):
        log = read_log(path, NAMES[1:3], NAMES[3])
        lines, clean = text.split("\n"), [separator.join(row) for row in GRID[1:]]
        for line, x in zip(log.lines, log.x, strict=True):
            if lines[line - 1] in clean and lines[0] == separator.join(NAMES):
                np.testing.assert_array_equal(x, table()[clean.index(lines[line - 1]), 1:3])


@pytest.mark.parametrize(
    "form", ["remarks", "blank lines", "spaces", "bare separators", "comments"]
)
@pytest.mark.parametrize("size", [1, 3])
def test_where_the_parts_of_a_file_meet_does_not_matter(tmp_path, monkeypatch, form, size):
    whole = read(tmp_path, SAME[form])
    monkeypatch.setattr(delimited, "part_size", lambda _: size)
    assert_holds(log := read(tmp_path, SAME[form]))
    np.testing.assert_array_equal(log.lines, whole.lines)


def test_sensors_that_start_late(tmp_path):
    grid = with_column("status", "warming up", UNTIMED, first=True)
    assert_holds(read(tmp_path, joined([grid[0], *[["off", "", "", ""]] * 80, *grid[1:]])))


@pytest.mark.parametrize("separator", ["\t", ",", " "])
def test_a_header_whose_first_name_touches_its_hash(tmp_path, separator):
    header, rows = ["#t", "a", "b", "u"], cells()[1:]
    grid = [header, *rows[:3], *rows[4:9], header, *rows[9:]]
    log = read(tmp_path, joined(grid, separator), ["a", "b"], "u")
    assert log.time == "t"
    assert_holds(log, dropped=[2, 3, 8])


@pytest.mark.parametrize(
    "text",
    ['[{"x": 1, "u": 2}]', '{\n "x": [1, 2],\n "u": [3, 4]\n}', '{"x": 1}\n{"x": 2}', "[[1, 2]]"],
)
def test_json_is_named_with_the_way_to_convert_it(tmp_path, text):
    with pytest.raises(ValueError, match=r"JSON are not read.*pandas\.read_json"):
        read(tmp_path, text, "x", "u")


def test_a_hash_within_quotes_does_not_hide_the_time(tmp_path):
    text = joined([['"#t"', "a", "b", "u"], *cells()[1:]])
    assert read(tmp_path, text, ["a", "b"], "u").sample_time == 0.5
