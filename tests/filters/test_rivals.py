from itertools import islice

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from bms_service import Pack
from bms_service.cells.model import CellModel
from bms_service.cells.schema import CellFile
from bms_service.filters.registry import filter_class
from bms_service.filters.rivals.kalman import KalmanSettings
from bms_service.filters.rivals.particle import ParticleSettings
from bms_service.filters.state import SOC, Tuning
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle
from tests.support.daemons import Client, Daemon, sample

RIVALS = ["ekf", "lkf", "particle", "coulomb", "ocv"]
SENSOR_SD_V = 0.02


def plain_filter(name, soc, soc_sd, ocv_v=(3.0, 3.5, 4.0), **keywords):
    """A 1 Ah, 0.1 ohm cell of which only SOC is unknown."""
    noise = (
        "soc_sd_pct",
        "capacity_sd_pct",
        "resistance_sd_pct",
        "polarisation_sd_pct",
        "scatter_pct",
        "voltage_sd_v",
    )
    model = CellModel(
        CellFile(
            format_version=1,
            name="plain",
            capacity_ah=1,
            limits={"min_voltage_v": 2, "max_voltage_v": 5},
            ocv={"soc_pct": [0, 50, 100], "voltage_v": list(ocv_v)},
            resistance={"series": [{"ohm": 0.1}]},
            noise=dict.fromkeys(noise, 0.0),
        )
    )
    tuning = Tuning(
        offset_sd_c=0,
        good_offset_sd_c=0,
        counting_sd_per_root_cycle=0,
        unseen_sd_per_root_day=0,
        doubt_by_start_sd=0,
        sensor_sd_ratio=SENSOR_SD_V / model.nominal_voltage_v,
    )
    return filter_class(name)(model.at(25), 1, soc, soc_sd, tuning, **keywords), model.at(25)


@pytest.mark.parametrize(
    ("name", "settings", "keywords", "tolerance"),
    [
        ("ekf", KalmanSettings(), {}, 1e-4),
        ("lkf", KalmanSettings(operating_span=0.6), {}, 1e-4),
        ("particle", ParticleSettings(1.0, 0.0, 1.0, 0.3), {"particle_count": 4000}, 0.3),
    ],
)
def test_on_a_straight_curve_it_is_a_kalman_filter(name, settings, keywords, tolerance):
    belief, models = plain_filter(name, 0.7, 0.05, **keywords)
    belief.settings = settings
    reference = KalmanFilter(1, 1)
    reference.x[:], reference.P[:], reference.Q[:], reference.R[:], reference.H[:] = (
        0.7,
        0.05**2,
        0,
        SENSOR_SD_V**2,
        1,
    )
    for step, noise_v in enumerate(np.random.default_rng(0).normal(0, SENSOR_SD_V, 60), 1):
        voltage_v = 3.0 + 0.65 - step / 3600 - 0.1 + noise_v
        belief.step(models, 1.0, -1.0, np.array([voltage_v]))
        reference.predict(u=-1 / 3600, B=np.eye(1))
        reference.update(voltage_v - 2.9)
    sd = reference.P.item() ** 0.5
    assert belief.cells["soc"][0] == pytest.approx(reference.x.item(), abs=tolerance * sd)
    assert belief.components["covariance"][0, 0, SOC, SOC] ** 0.5 == pytest.approx(sd, rel=tolerance)


@pytest.mark.parametrize(("name", "span", "slope_v"), [("ekf", 0.0, 1.6), ("lkf", 1.0, 1.0)])
def test_the_ekf_takes_the_local_slope_and_the_lkf_a_fixed_one(name, span, slope_v):
    belief, models = plain_filter(name, 0.75, 0.01, ocv_v=(3.0, 3.2, 4.0))
    belief.settings = KalmanSettings(operating_span=span)
    belief.step(models, 0.0, 0.0, np.array([3.6 + 0.01]))
    gain = slope_v * 0.01**2 / (slope_v**2 * 0.01**2 + SENSOR_SD_V**2)
    assert belief.cells["soc"][0] == pytest.approx(0.75 + gain * 0.01)


def test_the_counter_ignores_the_voltage_until_a_charge_ends():
    belief, models = plain_filter("coulomb", 0.5, 0.01)
    belief.step(models, 360.0, 1.0, np.array([4.0]))
    assert belief.cells["soc"][0] == pytest.approx(0.6)
    belief.step(models, 1.0, 0.02, np.array([4.01]))
    assert belief.cells["soc"][0] == 1


def test_the_look_up_allows_for_the_drop_under_load():
    belief, models = plain_filter("ocv", None, 0.01)
    belief.step(models, 0.0, -2.0, np.array([3.1]))
    assert belief.cells["soc"][0] == pytest.approx(0.3)


@pytest.fixture(scope="module")
def readings():
    return list(islice(run_cycle(SimulatedPack("nmc", series=2, capacity_ah=2.0, soc_pct=80), "dst"), 1500))


def feed(pack, readings):
    return [pack.step(r.time_s, r.current_a, r.cell_voltages_v, r.temperatures_c) for r in readings][-1]


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("saved_by", ["itself", "gsf"])
def test_it_follows_a_pack_through_a_restart_and_forecasts(readings, name, saved_by):
    before = Pack("inr18650-20r", series=2, filter=name if saved_by == "itself" else saved_by)
    feed(before, readings[:700])
    pack = Pack("inr18650-20r", series=2, filter=name)
    pack.restore(before.snapshot(), 1.0)
    estimate = feed(pack, readings[700:])
    assert estimate.soc_pct == pytest.approx(readings[-1].truth.soc_pct, abs=5)
    assert estimate.discharge_power_low_w > 0
    assert pack.forecast().status == "ok"
    assert pack.stale_estimate(3600).soc_low_pct < estimate.soc_low_pct


@pytest.mark.parametrize("name", RIVALS)
def test_wild_readings_leave_it_sound_and_repeatable(name):
    def run():
        pack, random, time_s, bands = (
            Pack("a123-26650", series=2, filter=name),
            np.random.default_rng(0),
            0,
            [],
        )
        for _ in range(500):
            time_s += random.choice([0.01, 1, 60, 1e5])
            voltages_v = np.where(random.random(2) < 0.2, np.nan, random.uniform(1.5, 4.2, 2))
            estimate = pack.step(time_s, random.normal(0, 10), voltages_v, [random.uniform(-20, 60)])
            bands.append([0, estimate.soc_low_pct, estimate.soc_pct, estimate.soc_high_pct, 100])
        return bands

    bands = run()
    assert (np.diff(bands) >= 0).all()
    assert bands == run()


def test_the_daemon_runs_each_and_gives_the_librarys_figures(readings, tmp_path, mosquitto):
    packs = {name: {"cell": "inr18650-20r", "series": 2, "filter": name} for name in RIVALS}
    expected = {name: feed(Pack(**settings), readings[:60]).soc_pct for name, settings in packs.items()}
    with (
        Client(mosquitto.port) as client,
        Daemon(tmp_path / "gateway", mosquitto.port, packs=packs) as daemon,
    ):
        daemon.start()
        for name in RIVALS:
            for r in readings[:60]:
                message = sample(
                    r.time_s, r.current_a, r.cell_voltages_v, temperatures_c=list(r.temperatures_c)
                )
                state = client.ask(message, f"bms/{name}")
            assert state["soc_pct"] == expected[name]
    assert len(set(expected.values())) == len(RIVALS)
