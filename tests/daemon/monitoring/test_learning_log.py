from types import SimpleNamespace

from structlog.testing import capture_logs

from bms_service.daemon.monitoring.learning_log import LearningLog


def test_each_stage_and_need_is_said_once():
    pack = SimpleNamespace(name="house", state=None)
    learning = LearningLog([pack])
    stages = [
        (None, None),
        (3, "full_charge"),
        (9, "full_charge"),
        (26, "use"),
        (24, "full_charge"),
        (100, None),
    ]
    with capture_logs() as events:
        for learnt_pct, needs in stages:
            learning.update()
            pack.state = {"learning_pct": learnt_pct, "learning_needs": needs}
        learning.update()
    assert [event["event"] for event in events] == [
        "learning has come 3 % of the way. A full charge would help most",
        "learning has come 26 % of the way. Ordinary use is all that it needs",
        "learning has come 100 % of the way",
    ]
