"""Lines that are all alike are read a quicker way, which must give what the plain way does."""

import numpy as np
import pytest

from bms_service.lab.logs import read_log
from bms_service.lab.tables import text
from bms_service.lab.tables.grid import Grid

HEADER = "time (s){0}current (A){0}state{0}voltage (V)"


@pytest.mark.parametrize("lines", [["1,2", "3,4,5"], ["1,2", ""], ["1,2", "#3,4"], ["1,2", "Sum,4"], ["1"]])
def test_lines_that_differ_make_no_grid(lines):
    assert Grid.of(lines, ",") is None


def test_only_columns_of_numbers_are_read_as_such():
    grid = Grid.of(["1:00;a; 2.5", "2:00;b;-1e3"], ";")
    assert {index: values.tolist() for index, values in grid.numbers.items()} == {2: [2.5, -1000.0]}
    assert [grid.texts(index) for index in (0, 1)] == [["1:00", "2:00"], ["a", "b"]]


@pytest.mark.parametrize("odd", ["3.25", "", "n/a", "3250 mV", "9.9e37", "3.25 # checked"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ".")])
@pytest.mark.parametrize("order", [1, -1])
def test_a_log_reads_the_same_with_and_without_grids(tmp_path, monkeypatch, odd, separator, mark, order):
    rows = [[f"{n}", f"{n // 5 % 2 * 4 - 2.5}", "on", f"{3.25 + n // 5 % 2 / 50}"] for n in range(200)]
    rows[150][3] = odd
    lines = [HEADER.format(separator), *(separator.join(row).replace(".", mark) for row in rows[::order])]
    (path := tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 600)
    quick = read_log(path)
    monkeypatch.setattr(Grid, "of", lambda *_: None)
    plain = read_log(path)
    assert quick.time_s.tolist() == list(range(200))
    assert quick.notes == plain.notes
    np.testing.assert_array_equal(quick.current_a, plain.current_a)
    np.testing.assert_array_equal(quick.cell_voltages_v, plain.cell_voltages_v)
