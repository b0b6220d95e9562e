"""A simulated pack through the joiner or the shunt, and then the pipeline, on a made-up clock."""

import math

import pytest

from bms_service.daemon.monitoring.metrics import Metrics, PackMetrics
from bms_service.daemon.serving.pipeline import Pipeline
from bms_service.daemon.serving.shunt import ShuntJoin
from bms_service.daemon.settings.schema import DaemonPackSettings, MqttSettings
from bms_service.daemon.view import PackView
from bms_service.pack import Pack
from drivers import Sample
from drivers.sampling.joiner import Joiner
from drivers.transports.mqtt.connection import MqttConnection
from simulators.pack import SimulatedPack
from tests.drivers.sampling.test_joiner import play

SERIES = 4


def joined(readings, current_pace_s, cell_pace_s, *, lag_s=0.1, sweep_s=0, on_change=False):
    events = [(r.time_s, "current", r.current_a) for r in readings[::current_pace_s]]
    for cell in range(SERIES):
        turns = readings[cell * sweep_s :: cell_pace_s]
        events += [(r.time_s + lag_s, "cell", cell, r.cell_voltages_v[cell]) for r in turns]
    return play(Joiner(SERIES, on_change=on_change), events, readings[-1].time_s)


def beside_a_shunt(readings, board_pace_s):
    join, samples = ShuntJoin(SERIES, 100), []
    for number, r in enumerate(readings):
        if number % board_pace_s == 0:
            board = Sample(current_a=round(r.current_a), cell_voltages_v=r.cell_voltages_v)
            samples.append((r.time_s - 0.2, join.from_board(board, r.time_s - 0.2)))
        samples.append(
            (r.time_s, join.from_shunt(Sample(current_a=r.current_a, voltage_v=r.voltage_v), r.time_s))
        )
    return [(at_s, sample) for at_s, sample in samples if sample]


def estimates(samples):
    settings = DaemonPackSettings(
        cell="lfp",
        series=SERIES,
        capacity_ah=100,
        initial_soc_pct=70,
        initial_soc_sd_pct=0.5,
        forecast_interval_s=0,
    )
    view, broker = PackView("house", "bms/house", settings), MqttConnection(MqttSettings(), print)
    pipeline = Pipeline(view, Pack.from_settings(settings), broker, PackMetrics(Metrics(), "house"), None)
    for at_s, sample in samples:
        pipeline.serve(sample, at_s)
        yield at_s, view.estimate


SENDERS = {
    "batmon each minute": (60, lambda run: joined(run, 60, 60, on_change=True)),
    "batmon each five minutes": (300, lambda run: joined(run, 300, 300, on_change=True)),
    "cells that trail": (20, lambda run: joined(run, 20, 20, lag_s=1.4)),
    "each five minutes": (300, lambda run: joined(run, 300, 300, lag_s=3)),
    "a sweep": (36, lambda run: joined(run, 1, 36, sweep_s=9)),
    "a shunt": (5, lambda run: beside_a_shunt(run, 5)),
}


@pytest.fixture(scope="module")
def run():
    pack = SimulatedPack("lfp", series=SERIES, capacity_ah=100, soc_pct=70)
    return [pack.step(0.0, 0.0), *(pack.step(-25 - 5 * math.sin(n / 200), 1.0) for n in range(1810))]


@pytest.mark.parametrize("name", SENDERS)
def test_once_its_pace_is_learnt_a_sender_is_ok_and_its_charge_is_counted(name, run):
    pace_s, send = SENDERS[name]
    learnt = [(at_s, estimate) for at_s, estimate in estimates(send(run)) if at_s > 2 * pace_s]
    (first_s, first), (last_s, last) = learnt[0], learnt[-1]
    true_pct = run[round(last_s)].truth.soc_pct - run[round(first_s)].truth.soc_pct
    assert last.soc_pct - first.soc_pct == pytest.approx(true_pct, rel=0.1)
    assert {(estimate.status, *estimate.findings) for _, estimate in learnt} == {("ok",)}
