import numpy as np
import pytest

from bms_service import Pack
from bms_service.cells.files import cell_text, load_cell
from bms_service.errors import SampleError
from bms_service.lab.fit.fitting import fit_cell
from bms_service.lab.fit.lead_acid import steady_discharge_v
from bms_service.lab.logs import read_log
from simulators.lead_acid import AGM, FLOODED, LeadAcidBank


def shunt(**settings):
    return Pack("lead-acid", **{"series": 6, "capacity_ah": 100, "forecast_interval_s": 0} | settings)


def run(pack, bank, *stages, step_s=120):
    """Each stage is hours, the current offered and the charger's voltage. Yields estimates and true SOC."""
    time_s = 0
    for hours, *charger in stages:
        for _ in range(round(hours * 3600 / step_s)):
            current_a, voltage_v = bank.step(step_s, *charger)
            time_s += step_s
            estimate = pack.step(time_s, current_a, None, [bank.temperature_c], round(voltage_v, 2))
            yield estimate, 100 * bank.soc


@pytest.mark.parametrize(
    ("cell", "voltage_v", "soc_pct"), [("lco", 3.81, 50), ("sodium-ion", 3.3, 60), ("lead-acid", 2.04, 50)]
)
def test_a_resting_cell_is_read_off_its_own_curve(cell, voltage_v, soc_pct):
    pack = Pack(cell, capacity_ah=10)
    estimate = [pack.step(time_s, 0.0, [voltage_v]) for time_s in range(0, 7200, 60)][-1]
    assert estimate.soc_low_pct < soc_pct < estimate.soc_high_pct
    assert estimate.soc_pct == pytest.approx(soc_pct, abs=7)


@pytest.mark.parametrize(
    ("series", "total_v", "right"), [(1, 12.6, 6), (2, 25.4, 12), (12, 12.6, 6), (4, 54, 24), (1, 6.3, 3)]
)
def test_series_counts_cells_and_not_blocks_or_volts(series, total_v, right):
    with pytest.raises(SampleError, match=f"6 for each 12 V: set series = {right},"):
        shunt(series=series).step(0, -1.0, voltage_v=total_v)


def test_once_series_is_borne_out_a_collapse_is_an_alarm():
    pack = shunt(series=12)
    estimates = [pack.step(time_s, -1.0, voltage_v=12.6 if time_s else 25.2) for time_s in range(30)]
    assert ("cell_voltage", "alarm") in [(each["kind"], each["severity"]) for each in estimates[-1].findings]


@pytest.mark.parametrize("make", [AGM, FLOODED])
def test_absorption_and_days_of_float_end_at_full_and_raise_nothing(make):
    stages = (3, -5), (10, 20, 14.7), (72, 20, 13.6), (6, -5)
    track = list(run(shunt(), LeadAcidBank(make, 100, soc=0.7), *stages))
    assert all(estimate.status == "ok" and not estimate.findings for estimate, _ in track)
    assert min(estimate.soc_pct for estimate, _ in track[14 * 30 : 85 * 30]) > 99
    estimate, truth = track[-1]
    assert estimate.soc_pct == pytest.approx(truth, abs=4)


@pytest.mark.parametrize("make", [AGM, FLOODED])
def test_a_charger_that_obeys_the_limit_may_absorb_and_float(make):
    pack, bank, limit_a, spare_a = shunt(initial_soc_pct=70), LeadAcidBank(make, 100, soc=0.7), 20.0, []
    for time_s in range(0, 30 * 3600, 60):
        current_a, voltage_v = bank.step(60, min(20, limit_a), 14.4 if time_s < 10 * 3600 else 13.6)
        limit_a = pack.step(time_s, current_a, voltage_v=round(voltage_v, 2)).charge_limit_a
        spare_a.append(limit_a - current_a)
    assert min(spare_a) > 1
    assert voltage_v == pytest.approx(13.6)


def test_a_charger_with_no_ceiling_of_its_own_is_held_at_the_banks():
    pack, bank, limit_a, voltages_v = shunt(initial_soc_pct=85), LeadAcidBank(AGM, 100, soc=0.85), 0.0, []
    for time_s in range(0, 3 * 3600, 10):
        current_a, voltage_v = bank.step(10, limit_a)
        limit_a = pack.step(time_s, current_a, voltage_v=round(voltage_v, 2)).charge_limit_a
        voltages_v.append(voltage_v)
    assert 14.7 < max(voltages_v) < 15.2  # where the warning begins


def test_a_voltage_that_a_charger_holds_is_not_frozen_but_one_under_a_load_is():
    pack = shunt(initial_soc_pct=95)
    currents_a = [0.0] * 5 + [4.0] * 120 + [-10.0] * 10
    kinds = [
        [each["kind"] for each in pack.step(60 * minute, current_a, voltage_v=13.71).findings]
        for minute, current_a in enumerate(currents_a)
    ]
    assert not any(kinds[:125])
    assert "stuck_reading" in kinds[-1]


def test_a_spike_of_current_during_absorption_does_not_empty_the_bank():
    pack, bank = shunt(initial_soc_pct=85), LeadAcidBank(AGM, 100, soc=0.85)
    for minute in range(240):
        current_a, voltage_v = bank.step(60, 20, 14.4)
        estimate = pack.step(60 * minute, 150 if minute == 150 else current_a, voltage_v=round(voltage_v, 2))
        assert estimate.soc_pct == pytest.approx(100 * bank.soc, abs=10)


def test_a_worn_bank_that_never_collapses_stays_in_its_interval():
    day = (10, 20, 14.4), (2, 0), (10, -4), (2, 0)
    track = list(run(shunt(), LeadAcidBank(AGM, 76), *day * 4, step_s=300))[2 * 288 :]
    assert all(estimate.soc_low_pct <= truth for estimate, truth in track)


def test_a_cold_bank_at_the_chargers_voltage_is_not_yet_full():
    bank = LeadAcidBank(FLOODED, 100, soc=0.6)
    bank.temperature_c = 5.0
    track = list(run(shunt(initial_soc_pct=60), bank, (1, -3), (1.5, 25, 14.9), (1, -1)))
    assert max(estimate.voltage_v for estimate, _ in track) == 14.9
    assert max(abs(estimate.soc_pct - truth) for estimate, truth in track) < 8


@pytest.mark.parametrize("make", [AGM, FLOODED])
@pytest.mark.parametrize(("soc", "temperature_c"), [(0.5, 25.0), (0.85, 25.0), (0.7, 5.0), (1.0, 35.0)])
def test_an_unknown_start_is_found_as_the_charge_tapers(make, soc, temperature_c):
    bank = LeadAcidBank(make, 85, soc=soc)
    bank.temperature_c = temperature_c
    track = list(run(shunt(), bank, (14, 16, 14.4 - 0.024 * (temperature_c - 25))))
    for estimate, truth in track[4 * 30 :]:
        assert estimate.soc_pct == pytest.approx(truth, abs=5)
        assert estimate.soc_low_pct <= truth <= estimate.soc_high_pct + 0.01
    assert track[-1][0].soc_pct > 98


def test_the_taper_is_heeded_when_the_voltage_comes_less_often_than_the_current():
    pack, bank = shunt(), LeadAcidBank(FLOODED, 100, soc=0.8)
    for time_s in range(0, 2 * 3600, 10):
        current_a, voltage_v = bank.step(10, 16, 14.4)
        estimate = pack.step(time_s, current_a, voltage_v=None if time_s % 30 else round(voltage_v, 2))
    assert estimate.soc_pct == pytest.approx(100 * bank.soc, abs=3)
    assert estimate.soc_high_pct - estimate.soc_low_pct < 20
    assert not estimate.findings


@pytest.mark.parametrize("make", [AGM, FLOODED])
@pytest.mark.parametrize("temperature_c", [5.0, 25.0])
def test_the_time_to_full_follows_the_hours_of_absorption(make, temperature_c):
    pack, bank = shunt(initial_soc_pct=40), LeadAcidBank(make, 100, soc=0.4)
    bank.temperature_c, marks_pct, forecasts = temperature_c, [50, 85, 95, 99], []
    for _, truth in run(pack, bank, (24, 20, 14.4 - 0.024 * (temperature_c - 25))):
        if marks_pct and truth >= marks_pct[0]:
            marks_pct.pop(0)
            forecasts.append(pack.forecast())
    *on_the_way, at_full = forecasts
    assert not marks_pct
    for forecast in on_the_way:
        left_s = at_full.time - forecast.time
        assert 0.5 < forecast.full_s / left_s < 2.3
        assert forecast.full_low_s < left_s < forecast.full_high_s


@pytest.mark.parametrize(("soc", "current_a"), [(1.0, -2.5), (1.0, -10), (0.8, -10)])
def test_a_flooded_bank_that_has_met_neither_end_stays_in_its_interval(soc, current_a):
    for estimate, truth in run(shunt(), LeadAcidBank(FLOODED, 100, soc=soc), (5, current_a)):
        assert estimate.soc_low_pct <= truth <= estimate.soc_high_pct


def test_a_worn_bank_reads_empty_once_it_collapses():
    track = run(shunt(initial_soc_pct=100), LeadAcidBank(AGM, 70), (9, -10))
    collapsed = (estimate for estimate, _ in track if estimate.voltage_v < 10.7)
    assert [next(collapsed) for _ in range(4)][-1].soc_pct < 5


@pytest.mark.parametrize(("current_a", "seconds"), [(-60.0, 600), (-10.0, 60)])
def test_a_sag_under_a_heavy_load_or_a_brief_one_is_no_collapse(current_a, seconds):
    pack = shunt(initial_soc_pct=80)
    for time_s in range(0, 3600, 20):
        pack.step(time_s, -2.0, voltage_v=12.55)
    sagged = [pack.step(3600 + time_s, current_a, voltage_v=10.6) for time_s in range(0, seconds, 20)]
    assert sagged[-1].soc_pct > 50


def test_the_rebound_from_a_collapse_is_not_taken_for_charge(datasets, tmp_path):
    logs = {path.stem: read_log(path) for path in sorted(datasets.glob("makes/lead-acid-*/fit/*.csv"))}
    (tmp_path / "cell.toml").write_text(cell_text(fit_cell(logs, "lead-acid", 17).cell), encoding="utf-8")
    pack, log = Pack(tmp_path / "cell.toml", initial_soc_pct=100, forecast_interval_s=0), logs["cc-3a"]
    rows = zip(log.time_s, log.current_a, log.cell_voltages_v, strict=True)
    soc = np.array([pack.step(*row).soc_pct / 100 for row in rows])
    recharging = (log.current_a > 1) & (log.reference_soc > 0.1) & (log.reference_soc < 0.8)
    assert abs(soc - log.reference_soc)[recharging].max() < 0.05


def test_gas_is_metered_but_not_stored():
    pack = shunt(initial_soc_pct=50, learn=False)
    first, *_, last = (pack.step(time_s, 2.0, voltage_v=13.86) for time_s in range(0, 7201, 60))
    assert last.soc_pct - first.soc_pct == pytest.approx(2 * (2.0 - 0.5 * 2**-1.5), abs=0.1)
    assert last.charged_wh == pytest.approx(2 * 2.0 * 13.86)


def test_a_heavy_load_and_the_cold_leave_less_to_draw():
    soc = np.linspace(-0.2, 1, 241)
    slow, fast, cold = (
        1 - soc[steady_discharge_v(load_cell("lead-acid"), soc, *load) > 1.75].min()
        for load in ((0.05, 25), (0.5, 25), (0.5, 0))
    )
    assert 1 <= slow < 1.1
    assert 0.6 < fast / slow < 0.85  # Peukert's law with an exponent of 1.07 to 1.22
    assert cold < 0.8 * fast


def test_the_fit_finds_the_gassing_and_the_curve(tmp_path):
    bank, rows = LeadAcidBank(FLOODED, 100), ["time_s,current_a,voltage_v,temperature_c"]
    for hours, *charger in (6, 20, 14.4), (2, 0), (8, -5), (2, 0), (2, -20), (2, 0), (16, 15, 14.4), (1, 0):
        for _ in range(hours * 30):
            current_a, voltage_v = bank.step(120, *charger)
            rows.append(f"{120 * len(rows)},{current_a:.3f},{voltage_v / 6:.4f},25")
    (tmp_path / "log.csv").write_text("\n".join(rows))
    cell = fit_cell({"log": read_log(tmp_path / "log.csv")}, "lead-acid", 100).cell
    assert cell.limits.max_charge_a == 25
    assert cell.gassing.current_a == pytest.approx(current_at_full_a(), rel=0.3)
    (tmp_path / "cell.toml").write_text(cell_text(cell), encoding="utf-8")
    pack = Pack(tmp_path / "cell.toml", series=6)
    estimate, truth = list(run(pack, LeadAcidBank(FLOODED, 100, soc=0.7), (4, -4)))[-1]
    assert estimate.soc_pct == pytest.approx(truth, abs=5)


def current_at_full_a():
    bank = LeadAcidBank(FLOODED, 100)
    return [bank.step(600, 20, 14.4)[0] for _ in range(20)][-1]


@pytest.mark.parametrize("make", [AGM, FLOODED])
def test_the_rush_of_a_charger_that_restarts_leaves_a_full_bank_full(make):
    bank = LeadAcidBank(make, 100)
    bank.temperature_c = 8.0
    track = list(run(shunt(), bank, (2, 20, 13.6), (1, -0.15), (0.5, 20, 14.4), step_s=5))
    assert min(estimate.soc_pct for estimate, _ in track[2 * 720 :]) > 97
