import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.codecs.can_frame import Frame
from drivers.codecs.slcan import SlcanDecoder
from simulators.devices.can_device import slcan_line

FRAMES = st.builds(Frame, st.integers(0, 0x7FF), st.binary(max_size=8)) | st.builds(
    Frame, st.integers(0, 0x1FFFFFFF), st.binary(max_size=8), st.just(True)
)


@pytest.mark.parametrize(
    ("line", "frames", "damaged"),
    [
        (b"t3562aaBB\r", [Frame(0x356, b"\xaa\xbb")], 0),
        (b"t3562AABB12EF\r", [Frame(0x356, b"\xaa\xbb")], 0),  # with a timestamp
        (b"T189040011AA\r\n", [Frame(0x18904001, b"\xaa", True)], 0),
        (b"d1239" + b"00" * 12 + b"\r", [Frame(0x123, bytes(12))], 0),
        (b"\rz\rZ\r\ar3560\rV1013\r", [], 0),
        (b"t3562AAB\r", [], 1),
        (b"t3562AA\xffBB\r", [], 1),
        (b"t3568AAt3551BB\r", [Frame(0x355, b"\xbb")], 0),
    ],
)
def test_lines(line, frames, damaged):
    assert SlcanDecoder().feed(line) == (frames, damaged)


@given(st.binary(max_size=600), st.lists(FRAMES, min_size=1, max_size=4), st.integers(1, 40))
def test_frames_are_read_after_any_noise_and_in_any_pieces(noise, frames, size):
    decoder, stream, found = SlcanDecoder(), noise + b"".join(map(slcan_line, frames)), []
    for start in range(0, len(stream), size):
        found += decoder.feed(stream[start : start + size])[0]
    assert found[-len(frames) :] == frames


def test_a_line_without_end_is_not_kept():
    decoder = SlcanDecoder()
    assert decoder.feed(b"A" * 100_000) == ([], 1)
    assert len(decoder.buffer) < 200
