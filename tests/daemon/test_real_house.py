"""A real house battery's log through Mosquitto, with the daemon killed halfway."""

import json

import numpy as np

from tests.support.daemons import sample
from tests.support.processes import wait_until

LOG = "field/lfp-house-8s-560ah-jbd"
PACK = {"cell": "lfp", "series": 8, "capacity_ah": 560, "forecast_interval_s": 0, "per_cell_topics": False}


def test_it_meets_the_logs_targets(datasets, make_daemon, client):
    log = np.genfromtxt(datasets / f"{LOG}.csv", delimiter=",", names=True)
    targets = json.loads((datasets / f"{LOG}.json").read_text())["targets"]
    cells = [name for name in log.dtype.names if name.startswith("cell_")]
    daemon = make_daemon(packs={"house": PACK | {"stale_after_s": 3600}}, save_interval_s=1).start()
    states = []

    def play(rows):
        for row in rows:
            heat = [row["surface_temperature_celsius"]]
            message = sample(
                row["test_time_second"], row["current_ampere"], row[cells].tolist(), temperatures_c=heat
            )
            states.append(client.ask(message))

    def is_saved():
        path = daemon.state_dir / "house.json"
        return (
            path.exists() and json.loads(path.read_text())["content"]["pack"]["time_s"] == states[-1]["time"]
        )

    half = len(log) // 2
    play(log[:half])
    assert daemon.metric("bms_stage_duration_seconds_count", stage="learn") > 5
    wait_until(is_saved, 120)
    assert (daemon.state_dir / "house.json.frames").exists()
    daemon.kill()
    daemon.start()
    play(log[half:])
    assert states[half]["learning_pct"] >= states[half - 1]["learning_pct"] > 50
    assert daemon.metric("bms_studies_dropped_total") == 0
    assert not [each for state in states for each in state["findings"] if each["severity"] == "alarm"]

    names = ("soc_pct", "soc_low_pct", "soc_high_pct", "capacity_ah", "resistance_soh_pct")
    soc, low, high, capacity_ah, health = np.array(
        [[state[name] for name in names] for state in states], float
    ).T
    truth, time_s = 100 * log["reference_soc"], log["test_time_second"]
    scored = np.isfinite(truth) & (time_s > 0.1 * time_s[-1])
    assert np.sqrt(np.mean((soc - truth)[scored] ** 2)) <= targets["rmse"]
    assert 100 * np.mean(((low - 2 <= truth) & (truth <= high + 2))[scored]) >= targets["coverage"]
    assert np.percentile(soc[scored & (truth > 99.7)], 20) >= targets["at_full"]
    assert 100 * np.ptp(capacity_ah[half:]) / 560 <= targets["capacity_swing"]
    assert 100 * abs(capacity_ah[-1] / 560 - 1) <= targets["capacity_off"]
    assert np.nanmin(health) >= targets["least_resistance_soh"]
