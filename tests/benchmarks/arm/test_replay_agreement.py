import pytest

from benchmarks.arm.replay_agreement import compare

HEADER = "status,soc_pct,current_a,eod_s,limiting_cell\n"
NATIVE = HEADER + "ok,50.125,-1.2345678901234,,\nstale,7.0,0.0,600.5,3\n"


@pytest.mark.parametrize(
    ("field", "replacement", "agree"),
    [
        ("50.125", "50.125", True),
        ("50.125", "50.126", True),
        ("7.0", "6.999", True),
        (",0.0,", ",-1e-12,", True),
        ("50.125", "50.127", False),
        ("7.0", "7.1", False),
        ("-1.2345678901234", "-1.2346", False),
        (",3\n", ",4\n", False),
        ("50.125", "nan", False),
        ("50.125", "inf", False),
        ("stale", "ok", False),
        ("600.5", "", False),
        ("eod_s", "eod_low_s", False),
        ("stale,7.0,0.0,600.5,3\n", "", False),
    ],
)
def test_only_rounding_counts_as_agreement(tmp_path, field, replacement, agree):
    assert NATIVE.count(field) == 1
    (tmp_path / "native.csv").write_text(NATIVE)
    (tmp_path / "other.csv").write_text(NATIVE.replace(field, replacement))
    assert compare(tmp_path / "native.csv", tmp_path / "other.csv") is agree


def test_replays_with_no_rows_do_not_agree(tmp_path):
    (tmp_path / "empty.csv").write_text(HEADER)
    assert not compare(tmp_path / "empty.csv", tmp_path / "empty.csv")
