"""Our own metrics text must read as prometheus-client's does."""

import numpy as np
import prometheus_client
from prometheus_client.parser import text_string_to_metric_families

from bms_service.daemon.monitoring.counter import Counters
from bms_service.daemon.monitoring.exposition import cell_lines, family, labels
from bms_service.daemon.monitoring.histogram import Histogram

AWKWARD = 'a "b" \\ {} %s\n'


def series(text):
    families = text_string_to_metric_families(text.decode())
    return [
        (each.type, sample.name, sample.labels, sample.value)
        for each in families
        for sample in each.samples
        if not sample.name.endswith("_created")
    ]


def test_a_histogram_agrees_with_the_librarys():
    bounds_s, registry = (0.0001, 0.0025, 1.0), prometheus_client.CollectorRegistry()
    theirs = prometheus_client.Histogram("wait_seconds", "A.", ["pack"], buckets=bounds_s, registry=registry)
    ours = Histogram("wait_seconds", "A", bounds_s)
    for pack, durations_s in {AWKWARD: [0.0, 0.0025, 0.003, 1.0, 7.0], "idle": []}.items():
        own, other = ours.add(pack=pack), theirs.labels(pack)
        for duration_s in durations_s:
            own.observe(duration_s)
            other.observe(duration_s)
    assert series(b"".join(ours.pieces())) == series(prometheus_client.generate_latest(registry))


def test_counters_agree_with_the_librarys():
    registry, names = prometheus_client.CollectorRegistry(), ("pack", "kind")
    theirs = prometheus_client.Counter("faults_total", "A.", names, registry=registry)
    ours = Counters("faults_total", "A", names)
    for counters in (ours, theirs):
        counters.labels("idle", "state")
        counters.labels(AWKWARD, "state").inc()
        counters.labels(AWKWARD, "state").inc(2_000_000)
    assert series(ours.text()) == series(prometheus_client.generate_latest(registry))


def test_values_and_labels_come_back_as_they_were():
    text = family("up", "A", [(labels(pack=AWKWARD), True), ("", np.float64(1e-7))])
    assert series(text) == [("gauge", "up", {"pack": AWKWARD}, 1), ("gauge", "up", {}, 1e-7)]
    cells = series(cell_lines("volts", AWKWARD, np.array([np.nan, 3.3])))
    assert [each[2:] for each in cells] == [({"cell": "2", "pack": AWKWARD}, 3.3)]
