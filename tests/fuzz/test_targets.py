import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.targets import TARGETS

AWKWARD = [
    b"1e999",
    b"9" * 400,
    b"NaN",
    b"-",
    b'"',
    b"\\ud800",
    b"\0",
    b"\xff\xff",
    b"\n",
    b"[" * 1200,
    "²".encode(),
]
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 8), st.binary(max_size=8) | st.sampled_from(AWKWARD))


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=60)
@given(choice=st.integers(0, 99), edits=st.lists(EDITS, max_size=4))
def test_a_damaged_input_is_read_or_refused(name, choice, edits):
    feed, seeds = TARGETS[name]
    data = seeds[choice % len(seeds)]
    for share, cut_bytes, inserted in edits:
        at = round(share * len(data))
        data = data[:at] + inserted + data[at + cut_bytes :]
    feed(data)
