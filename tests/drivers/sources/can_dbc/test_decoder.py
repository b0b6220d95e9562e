import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.codecs.can_frame import Frame, FrameError
from drivers.contract import OpenError
from drivers.sources.can_dbc import build_decoder
from drivers.sources.can_dbc.database import MAX_FILE_BYTES
from drivers.sources.can_dbc.settings import DbcSettings

# Laid out as foxBMS does it: Motorola order, 13-bit cells, flags whose 1 means valid, and no indentation.
CELL_LINES = "\n".join(
    f'SG_ Cell_{n:03} m{n // 4} : {(11, 30, 33, 52)[n % 4]}|13@0+ (1,0) [0|8191] "mV" X\n'
    f'SG_ Cell_{n:03}_invalidFlag m{n // 4} : {12 + n % 4}|1@0+ (1,0) [0|1] "" X'
    for n in range(12)
)
DBC = f"""VERSION ""
BU_: BMS
BO_ 592 Cells: 8 BMS
SG_ Page M : 7|8@0+ (1,0) [0|0] "" X
{CELL_LINES}
BO_ 624 Raw: 8 BMS
SG_ Cell_000 : 7|16@0+ (1,0) [0|0] "mV" X
BO_ 563 Pack: 8 BMS
SG_ Current : 7|16@0- (0.01,0) [0|0] "A" X
SG_ Probe1 : 23|8@0+ (1,0) [0|0] "°F" X
SG_ Probe2 : 31|16@0+ (1,0) [0|0] "K" X
BO_ 100 Pairs: 5 BMS
SG_ Number : 0|8@1+ (1,0) [0|0] "" X
SG_ First : 8|16@1+ (0.001,0) [0|0] "V" X
SG_ Second : 24|16@1+ (0.001,0) [0|0] "V" X
VAL_ 563 Current -32768 "SNA" 0 "Idle" ;
"""
SIGNALS = {"current_a": "Current", "cell_voltages_v": "Cells.Cell_{i:03}", "temperatures_c": "Probe{n}"}
PAGE_ONE = Frame(0x250, bytes.fromhex("01D67433A59D4CEB"))


@pytest.fixture(scope="module")
def dbc(tmp_path_factory):
    path = tmp_path_factory.mktemp("dbc") / "bms.dbc"
    path.write_text(DBC, encoding="cp1252")
    return path


def decoder_for(path, series=8, signals=None, **settings):
    table = {"driver": "can-dbc", "dbc": path, "signals": SIGNALS | (signals or {})} | settings
    return build_decoder(DbcSettings.model_validate(table), series)


def test_multiplexed_cells_obey_their_flags(dbc):
    decoder = decoder_for(dbc, valid={"cell_voltages_v": "Cell_{i:03}_invalidFlag"})
    cells = {index: value for _, index, value in decoder.decode(PAGE_ONE)}
    assert cells == {4: 3.304, 5: None, 6: 3.306, 7: 3.307}


@pytest.mark.parametrize(
    "frame", [Frame(0x250, b"\2" + bytes(7)), Frame(0x250, b"\x63" * 8), Frame(0x270, bytes(8))]
)
def test_cells_beyond_the_pack_and_namesakes_in_other_messages_are_ignored(dbc, frame):
    assert decoder_for(dbc).decode(frame) == []


@pytest.mark.parametrize(("counts", "places"), [("frames", [4, 5]), ("values", [2, 3])])
def test_indexed_cells(dbc, counts, places):
    signals = {"cell_voltages_v": ["First", "Second"], "cell_index": "Number", "first_index": 1}
    decoder = decoder_for(dbc, signals=signals | {"index_counts": counts})
    values = decoder.decode(Frame(100, bytes.fromhex("03E40CE50C")))
    assert [value[1:] for value in values] == list(zip(places, [3.3, 3.301], strict=True))
    assert decoder.decode(Frame(100, bytes.fromhex("63E40CE50C"))) == []


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_units_are_converted_however_the_file_was_saved(tmp_path, encoding, newline):
    (tmp_path / "bms.dbc").write_text(DBC, encoding=encoding, newline=newline)
    values = decoder_for(tmp_path / "bms.dbc").decode(Frame(563, bytes.fromhex("FF9C440125")))
    assert [value for _, _, value in values] == pytest.approx([-1, 20, 19.85])


def test_a_value_that_the_file_calls_unavailable_is_none(dbc):
    decoder = decoder_for(dbc)
    assert decoder.decode(Frame(563, b"\x80\0")) == [("current_a", 0, None)]
    assert decoder.decode(Frame(563, b"\0\0")) == [("current_a", 0, 0)]


def test_a_frame_that_ends_inside_a_signal_is_refused(dbc):
    with pytest.raises(FrameError, match="only 1 bytes"):
        decoder_for(dbc).decode(Frame(563, b"\x12"))


def test_a_wrong_orion_checksum_is_refused():
    decoder = build_decoder(DbcSettings(driver="can-dbc", preset="orion"), 4)
    assert decoder.decode(Frame(0x36, bytes.fromhex("01800000000000BF"))) == [("cell_voltages_v", 1, 3.2768)]
    with pytest.raises(FrameError, match="checksum"):
        decoder.decode(Frame(0x36, bytes.fromhex("01810000000000BF")))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signals": {"current_a": "Curent"}}, "did you mean Current"),
        ({"signals": {"cell_voltages_v": "Cell_{i:03}"}}, "Cells.Cell_000 or Raw.Cell_000"),
        ({"signals": {"cell_voltages_v": "First"}}, "1 signals for series = 8"),
        ({"signals": {"voltage_v": "Current"}}, "twice"),
        ({"series": 13}, "no signal 'Cells.Cell_012'"),
        ({"valid": {"current_a": "Number"}}, "same message"),
        ({"valid": {"cell_voltages_v": ["Page"]}}, "1 flags for 8"),
        ({"orion_checksum": ["Nothing"]}, "no such message"),
    ],
)
def test_settings_that_disagree_with_the_file_say_how(dbc, changes, message):
    with pytest.raises(OpenError, match=message):
        decoder_for(dbc, **changes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"\0\xff hello", "not a valid DBC"),
        (bytes(MAX_FILE_BYTES + 1), "over 16 MiB"),
    ],
    ids=["missing", "garbage", "huge"],
)
def test_an_unusable_file_is_named(tmp_path, content, message):
    if content:
        (tmp_path / "bms.dbc").write_bytes(content)
    with pytest.raises(OpenError, match=f"bms.dbc.*{message}"):
        decoder_for(tmp_path / "bms.dbc")


def test_random_frames_never_disturb_the_next_good_one(dbc):
    decoder = decoder_for(dbc)
    expected = decoder.decode(PAGE_ONE)

    @given(st.sampled_from([592, 563, 100]), st.binary(max_size=12))
    def check(frame_id, data):
        try:
            decoder.decode(Frame(frame_id, data))
        except FrameError:
            assert len(data) < 8
        assert decoder.decode(PAGE_ONE) == expected

    check()
