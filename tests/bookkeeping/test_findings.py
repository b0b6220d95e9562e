import json

import pytest

from bms_service.bookkeeping.findings import Findings


def play(findings, severities, step_s=10, **timing):
    """What stands after each sample. None is a sample without the cause."""
    seen = []
    for number, severity in enumerate(severities):
        findings.advance(step_s)
        if severity:
            findings.report("imbalance", 2, severity, f"sample {number}", **timing)
        seen.append(findings.standing[0]["severity"] if findings.standing else None)
    return seen


def test_a_cause_that_comes_and_goes_is_one_steady_finding_and_clears_after_it():
    findings = Findings(4)
    assert set(play(findings, ["alarm", None, "warning", None] * 10)) == {"alarm"}
    assert findings.standing[0]["detail"] == "sample 0"
    assert play(findings, ["warning"] * 15)[-1] == "warning"
    assert play(findings, [None] * 15)[10::4] == ["warning", None]


def test_a_brief_cause_is_never_raised_however_often_it_returns():
    assert not any(play(Findings(4), (["warning"] * 3 + [None] * 9) * 5, raise_after_s=60))
    assert play(Findings(4), ["warning"] * 7, raise_after_s=60)[-2:] == [None, "warning"]


def test_samples_slower_than_its_times_still_raise_and_keep_it():
    assert play(Findings(4), ["info"] * 4, step_s=900, raise_after_s=60) == [None, "info", "info", "info"]


def test_it_survives_a_restart_and_damage_is_noticed():
    findings, again = Findings(4), Findings(4)
    play(findings, ["warning"])
    findings.report("temperature", None, "alarm", "hot")
    saved = json.loads(json.dumps(findings.snapshot()))
    again.restore(saved)
    assert again.standing == findings.standing
    assert [each["kind"] for each in again.standing] == ["temperature", "imbalance"]
    with pytest.raises(ValueError, match="impossible"):
        Findings(1).restore(saved)
