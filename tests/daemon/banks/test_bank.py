"""A bank of a real daemon, through a real Mosquitto."""

import itertools

import pytest

from bms_service.daemon.settings.file import load_settings
from bms_service.daemon.storage.state_file import Saved, encode, read
from bms_service.daemon.storage.time_away import moment
from bms_service.errors import InputError
from tests.daemon.saved import saved
from tests.support.daemons import HOUSE, sample
from tests.support.processes import wait_until


def test_a_bank_sums_its_packs_and_is_degraded_by_a_silent_one(make_daemon, client):
    packs = {
        "left": HOUSE | {"stale_after_s": 3600, "forecast_interval_s": 30},
        "right": HOUSE | {"capacity_ah": 30, "stale_after_s": 2},
    }
    banks = {"house": {"packs": ["left", "right"]}}
    daemon = make_daemon(packs=packs, banks=banks, venus={"enabled": True, "interval_s": 0.1}).start()
    left = client.ask(sample(0, -1, cells=[3.6, 3.6]), "bms/left")
    alone = client.next("bms/house/state")
    assert (alone["status"], alone["soc_pct"], alone["charged_wh"]) == ("degraded", left["soc_pct"], None)

    for second in range(100):  # until the bank has looked while both were live
        right = client.ask(sample(second, -3, cells=[3.9, 3.9]), "bms/right")
        bank = client.next("bms/house/state", lambda state: state["capacity_ah"] > 30)
        if bank["packs_up"] == 2:
            break
    assert (bank["status"], bank["current_a"]) == ("ok", -4)
    assert bank["capacity_ah"] == pytest.approx(left["capacity_ah"] + right["capacity_ah"])
    for field in ("soc_pct", "soc_low_pct", "soc_high_pct"):
        assert bank[field] == pytest.approx((left[field] + 3 * right[field]) / 4, abs=0.1)
    for field in ("capacity_low_ah", "capacity_high_ah", "energy_wh"):
        assert bank[field] == pytest.approx(left[field] + right[field], rel=0.01)
    assert bank["learning_pct"] == min(left["learning_pct"], right["learning_pct"])
    assert left["discharge_limit_a"] < bank["discharge_limit_a"]
    assert bank["discharge_limit_a"] < left["discharge_limit_a"] + right["discharge_limit_a"]

    later = client.next("bms/house/state", lambda state: state["status"] == "degraded")
    assert later["discharge_limit_a"] == pytest.approx(left["discharge_limit_a"], abs=0.001)
    assert later["soc_pct"] == pytest.approx(bank["soc_pct"], abs=1)
    assert client.next("bms/house/soc") == alone["soc_pct"]
    assert client.next("bms/house/forecast")["status"] == client.next("bms/left/forecast")["status"]
    assert client.next("bms/house/venus", lambda venus: venus["InstalledCapacity"] > 30)["Soc"] > 40
    assert daemon.metric("bms_status", pack="house", status="degraded") == 1
    assert daemon.metric("bms_capacity_coulombs", pack="house") == pytest.approx(40 * 3600, rel=0.02)
    assert daemon.metric("bms_bank_member", bank="house") == 2


def test_a_banks_energy_totals_outlast_a_restart_without_one_of_its_packs(make_daemon, client):
    packs = dict.fromkeys(("left", "right"), HOUSE)
    daemon = make_daemon(packs=packs, banks={"house": {"packs": ["left", "right"]}}).start()
    sum_wh = 0
    for name in packs:
        client.ask(sample(0, -10), f"bms/{name}")
        sum_wh += client.ask(sample(5, -10), f"bms/{name}")["discharged_wh"]
    assert sum_wh > 0.2
    client.next("bms/house/state", lambda state: state["discharged_wh"] == pytest.approx(sum_wh))
    assert daemon.stop() == 0

    daemon.settings |= {"packs": {"left": HOUSE}, "banks": {"house": {"packs": ["left"]}}}
    daemon.start()
    left = client.ask(sample(6, -10), "bms/left")
    bank = client.next("bms/house/state", lambda state: state["time"] == 6)
    assert bank["discharged_wh"] == pytest.approx(sum_wh / 2 + left["discharged_wh"])


def test_a_pack_that_is_silent_after_a_restart_counts_by_its_saved_state(make_daemon, client):
    packs = {"left": HOUSE, "right": HOUSE | {"capacity_ah": 30}}
    daemon = make_daemon(packs=packs, banks={"house": {"packs": ["left", "right"]}}).start()
    for name in packs:
        client.ask(sample(0, -1), f"bms/{name}")
    before = client.next("bms/house/state", lambda state: state["capacity_ah"] > 30)
    assert daemon.stop() == 0

    daemon.start()
    client.ask(sample(7, -1), "bms/left")
    after = client.next("bms/house/state", lambda state: state["time"] == 7)
    assert after["status"] != "ok"
    assert after["capacity_ah"] == pytest.approx(before["capacity_ah"], rel=0.01)
    assert after["energy_wh"] == pytest.approx(before["energy_wh"], rel=0.05)


def test_a_whole_bank_goes_on_where_it_was_after_a_kill(make_daemon, client):
    def play(times_s, cells_v):
        for time_s, name in itertools.product(times_s, packs):
            meters_wh[name] = client.ask(sample(time_s, -10, cells_v), f"bms/{name}")["discharged_wh"]
        sum_wh = pytest.approx(sum(meters_wh.values()), abs=0.001)
        return client.next("bms/house/state", lambda state: state["discharged_wh"] == sum_wh)

    def is_saved():
        totals = saved(daemon, "banks/house").get("totals", {})
        times_s = {saved(daemon, name).get("time_s") for name in packs}
        return times_s == {5} and totals.get("discharged_wh") == pytest.approx(
            before["discharged_wh"], abs=0.001
        )

    pack, meters_wh = HOUSE | {"stale_after_s": 3600}, {}
    packs = {"left": pack, "right": pack | {"capacity_ah": 30}}
    daemon = make_daemon(packs=packs, banks={"house": {"packs": list(packs)}}, save_interval_s=0.05).start()
    before = play([0, 5], [3.95, 3.95])
    wait_until(is_saved)
    daemon.kill()

    daemon.start()
    after = play([6, 7], [None, None])  # with no voltage, only the saved state can tell the SOC
    assert (after["time"], after["packs_up"]) == (7, 2)
    assert before["discharged_wh"] < after["discharged_wh"] < 2 * before["discharged_wh"]
    for field in ("soc_pct", "capacity_ah", "energy_wh"):
        assert after[field] == pytest.approx(before[field], rel=0.02)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('[banks.house]\npacks = ["lfet"]', "there is no pack 'lfet'; choose from left"),
        ('[banks.house]\npacks = ["left", "left"]', "left is already in banks.house"),
        ('[banks.left]\npacks = ["left"]', "a pack has this name"),
        ('[banks.house]\npack = ["left"]', "did you mean packs"),
        ("[banks.house]\npacks = []", "at least 1 item"),
        ('[banks."a/b"]\npacks = ["left"]', "would break an MQTT topic"),
    ],
)
def test_a_wrong_bank_is_refused_with_the_cause(tmp_path, table, message):
    path = tmp_path / "bms.toml"
    path.write_text(f'[packs.left]\ncell = "lfp"\n{table}')
    with pytest.raises(InputError, match=message):
        load_settings(path, {})


def test_a_cold_pack_that_is_silent_after_a_restart_still_bars_the_charge(make_daemon, client):
    packs = dict.fromkeys(("left", "right"), HOUSE | {"stale_after_s": 3600})
    daemon = make_daemon(packs=packs, banks={"house": {"packs": ["left", "right"]}}).start()
    assert client.ask(sample(0, temperatures_c=[-8]), "bms/right")["charge_limit_a"] == 0
    assert daemon.stop() == 0

    daemon.start()
    client.ask(sample(1, -2), "bms/left")
    bank = client.next("bms/house/state", lambda state: state["current_a"] == -2)
    assert (bank["charge_limit_a"], bank["charge_limiting_pack"]) == (0, "right")
    assert bank["discharge_limit_a"] > 0
    client.ask(sample(2, -1, temperatures_c=[20]), "bms/right")
    assert client.next("bms/house/state", lambda state: state["current_a"] == -3)["charge_limit_a"] > 0


def test_a_pack_whose_switch_leaked_is_distrusted_after_a_restart_until_its_time_is_up(make_daemon, client):
    packs = dict.fromkeys(("left", "right"), HOUSE | {"stale_after_s": 3600})
    daemon = make_daemon(packs=packs, banks={"house": {"packs": ["left", "right"]}}).start()
    client.ask(sample(0, -1, discharge_allowed_a=0), "bms/left")
    client.ask(sample(0, 3, charge_allowed_a=0), "bms/right")
    bank = client.next("bms/house/state", lambda state: state["current_a"] == 2)
    assert bank["charge_limit_a"] == bank["discharge_limit_a"] == 0
    assert daemon.stop() == 0
    left = daemon.state_dir / "left.json"
    left.write_bytes(encode(Saved(moment(ago_s=3600), read(left).pack)))

    daemon.start()
    client.ask(sample(1, discharge_allowed_a=0), "bms/left")
    client.ask(sample(1, charge_allowed_a=0), "bms/right")
    bank = client.next("bms/house/state", lambda state: (state["time"], state["packs_up"]) == (1, 2))
    assert (bank["charge_limit_a"], bank["charge_limiting_pack"]) == (0, "right")
    assert bank["discharge_limit_a"] > 0
