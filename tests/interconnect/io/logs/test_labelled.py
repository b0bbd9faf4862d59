import pytest

from tests.interconnect.io.logs.samples import assert_holds, read, table

NAMES = {"states": ["level", "temp"], "inputs": "valve"}
FORMS = {
    "a serial monitor": "12:00:{t:06.3f} -> level:{0},temp:{1},valve:{2}",
    "spaces": "level: {0} temp: {1} valve: {2} time: {t}",
    "equals": "[2024-03-01 12:00:{t:06.3f}] level={0} temp={1} valve={2}",
    "units": "Time = {t} s\tLevel = {0} m\tTemp = {1} °C\tValve = {2}%\tmode = auto",
    "colours and quotes": '\x1b[0;32m"12:00:{t:06.3f} -> level:{0}","temp:{1}",valve:{2}\x1b[0m',
    "its own clock": "12:00:00.000 -> t:{t};level:{0};temp:{1};valve:{2}",
}


def lines(form):
    return [FORMS[form].format(*row, t=t) for t, *row in table(40).tolist()]


@pytest.mark.parametrize("form", FORMS)
def test_lines_that_name_their_values(tmp_path, form):
    log = read(tmp_path, "\r\n".join(["Booting v1.2", "", *lines(form)]), **NAMES)
    assert_holds(log, 40)
    assert (log.sample_time, log.notes, log.where(0)) == (0.5, (), "line 3")


def test_decimal_commas(tmp_path):
    text = "\n".join(lines("its own clock")).replace(".", ",")
    assert_holds(read(tmp_path, text, **NAMES), 40)


@pytest.mark.parametrize("broken", ["12:00:03.500 -> level:1.5,te", "Watchdog reset"])
def test_a_broken_line_parts_the_rows_around_it(tmp_path, broken):
    rows = lines("a serial monitor")
    rows[7] = broken
    assert_holds(read(tmp_path, "\n".join(rows), **NAMES), 40, dropped=[6, 7])


def test_a_wrong_name_lists_the_labels(tmp_path):
    with pytest.raises(ValueError, match=r"nothing is named 'speed'.*level, temp, valve"):
        read(tmp_path, "\n".join(lines("spaces")), "speed", "valve")
