"""Files whose rows do not fit their header, and files that are far too large."""

import gzip
import io

import pytest
from openpyxl import Workbook

from bms_service.errors import InputError
from tests.support.logs import BDF, ROWS, assert_is_the_test, text_of


def test_fields_that_an_app_added_later_cost_no_row(read):
    lines = BDF.splitlines()
    assert_is_the_test(read("\n".join(lines[:20] + [line + ",1983,0F" for line in lines[20:]])))


def test_thousands_commas_are_not_taken_for_added_fields(read):
    with pytest.raises(InputError, match="more fields"):
        read(text_of("time_s,current,voltage,temp", lambda r: f"{r.t + 800:,},{r.i},{r.v},{r.c}"))


def test_points_and_commas_in_one_file_are_refused(read):
    lines = text_of("time_s;current;voltage;temp", lambda r: f"{r.t};{r.i};{r.v:.3f};{r.c}").splitlines()
    with pytest.raises(InputError, match="mixes decimal points and commas"):
        read("\n".join(lines[:9] + [line.replace(".", ",") for line in lines[9:]]))


def test_a_log_that_loses_most_rows_fails(read):
    with pytest.raises(InputError, match=r"most rows are of no use.*: 100"):
        read(text_of("time_s,current,voltage", lambda r: f"{r.t},{r.i if r.n <= 20 else ''},{r.v}"))


def test_a_stray_cell_far_away_is_not_laid_out(read):
    book = Workbook()
    for row in [["time_s", "current", "voltage", "temp"], *([r.t, r.i, r.v, r.c] for r in ROWS)]:
        book.active.append(row)
    book.active["XFD1048576"] = "x"  # laid out, it would take 500 GB
    book.save(content := io.BytesIO())
    assert_is_the_test(read(content.getvalue()))


@pytest.mark.parametrize(("line", "cause"), [(b"\n", "hold no data"), (b" " * 999 + b"\n", "times its size")])
def test_endless_empty_lines_are_refused(read, line, cause):
    with pytest.raises(InputError, match=cause):
        read(gzip.compress(BDF.encode()) + gzip.compress(line * (2**22 // len(line))) * 1024)
