"""Settings that are well formed, but describe what cannot be."""

import pytest

from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.startup.checks import check_files, doubts
from bms_service.errors import InputError

LFP = {"cell": "lfp", "series": 16, "capacity_ah": 100}


def bank_with(**changes):
    packs = {"left": LFP, "middle": LFP | {"cell": "a123-26650", "capacity_ah": 50}, "right": LFP | changes}
    return Settings(packs=packs, banks={"house": {"packs": list(packs)}})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cell": "nmc"}, "banks.house: middle has lfp cells and right has nmc cells"),
        ({"series": 15}, "banks.house: middle has series = 16 and right has series = 15"),
        ({"cell": "lpf"}, "packs.right: "),
    ],
)
def test_a_banks_packs_may_differ_in_make_and_size_only(changes, words):
    check_files(bank_with(capacity_ah=280))
    with pytest.raises(InputError, match=words):
        check_files(bank_with(**changes))


@pytest.mark.parametrize(
    ("port", "source", "shunt", "count"),
    [
        ("port", {"driver": "jbd"}, {"driver": "vedirect"}, 1),
        ("port", {"driver": "jbd"}, {"driver": "jbd"}, 1),
        ("port", {"driver": "jbd"}, {"driver": "vedirect", "port": "other"}, 0),
        ("port", {"driver": "daly"}, {"driver": "vedirect"}, 1),
        ("port", {"driver": "jbd"}, {"driver": "daly"}, 1),
        ("port", {"driver": "daly"}, {"driver": "daly"}, 1),
        ("port", {"driver": "daly", "board": 1}, {"driver": "daly", "board": 2, "baud": 19200}, 1),
        ("port", {"driver": "daly", "board": 1}, {"driver": "daly", "board": 2}, 0),
        ("socket://127.0.0.1:4000", {"driver": "daly"}, {"driver": "jbd"}, 1),
        ("socket://127.0.0.1:4000", {"driver": "daly"}, {"driver": "daly"}, 1),
        ("port", {"driver": "pace", "address": 1}, {"driver": "pace", "address": 2}, 0),
        ("socket://127.0.0.1:4000", {"driver": "jbd"}, {"driver": "vedirect"}, 1),
        ("socket://127.0.0.1:4000", {"driver": "vedirect"}, {"driver": "vedirect"}, 0),
    ],
)
def test_drivers_that_would_contest_a_port_draw_a_warning_and_still_start(port, source, shunt, count):
    settings = Settings(
        packs={"house": LFP | {"source": {"port": port} | source, "shunt": {"port": port} | shunt}}
    )
    check_files(settings)
    assert len(doubts(settings)) == count
