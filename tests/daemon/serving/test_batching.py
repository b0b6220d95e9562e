"""Which packs are served in batches."""

from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.batching import batchers
from bms_service.daemon.settings.schema import DaemonPackSettings


def pack(port, address, **settings):
    source = {"driver": "seplos", "port": port, "address": address}
    return DaemonPackSettings(cell="lfp", source=source, **settings)


def test_only_packs_that_share_a_port_wait_and_for_half_of_the_least_budget():
    packs = {
        "left": pack("rack", 1),
        "right": pack("rack", 2, budget_ms=20),
        "alone": pack("other", 1),
        "sent": DaemonPackSettings(cell="lfp"),
    }
    batched = batchers(packs, Scheduler())
    assert list(batched) == ["left", "right"]
    assert batched["left"] is batched["right"]
    assert batched["left"]._spacing_s == 0.01
