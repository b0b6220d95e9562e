"""The counters and histograms. The gauges, which cost nothing until a scrape, are in `scrape`."""

from prometheus_client import CollectorRegistry, ProcessCollector

from bms_service.daemon.monitoring.counter import Counter, Counters
from bms_service.daemon.monitoring.histogram import Histogram

_LATENCY_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)
_STAGE_BUCKETS_S = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)


class Metrics:
    def __init__(self) -> None:
        self.process = CollectorRegistry()
        ProcessCollector(registry=self.process)
        self.counters: list[Counters] = []
        self.latency = Histogram(
            "bms_sample_latency_seconds",
            "From a sample's arrival to the publication of its estimate",
            _LATENCY_BUCKETS_S,
        )
        self.stages = Histogram("bms_stage_duration_seconds", "Time spent in each stage", _STAGE_BUCKETS_S)
        self.samples = self._counter("samples", "Samples whose charge was counted")
        self.misses = self._counter("deadline_misses", "Samples not published within the budget")
        self.skipped = self._counter("samples_skipped", "Late samples of which only the charge was used")
        self.rejected = self._counter("samples_rejected", "Input refused, whole or in part", "reason")
        self.source_faults = self._counter("source_faults", "Failures of the link to the source", "reason")
        self.cell_faults = self._counter("cell_faults", "Readings left out of a good sample", "reason")
        self.dropped_studies = self._counter("studies_dropped", "Solves of the learner that were not used")
        self.storage_errors = self._counter("storage_errors", "Failed writes", "kind")

    def _counter(self, name: str, meaning: str, *labels: str) -> Counters:
        self.counters.append(Counters(f"bms_{name}_total", meaning, ("pack", *labels)))
        return self.counters[-1]


class PackMetrics:
    """One pack's series. They exist from the start, so that a rate sees their first increase."""

    def __init__(self, metrics: Metrics, pack: str) -> None:
        self._metrics = metrics
        self._pack = pack
        self.latency = metrics.latency.add(pack=pack)
        self.queue_stage = metrics.stages.add(pack=pack, stage="queue")
        self.estimate_stage = metrics.stages.add(pack=pack, stage="estimate")
        self.publish_stage = metrics.stages.add(pack=pack, stage="publish")
        self.forecast_stage = metrics.stages.add(pack=pack, stage="forecast")
        self.learn_stage = metrics.stages.add(pack=pack, stage="learn")
        self.dropped_studies = metrics.dropped_studies.labels(pack)
        self.save_stage = metrics.stages.add(pack=pack, stage="save")
        self.samples = metrics.samples.labels(pack)
        self.misses = metrics.misses.labels(pack)
        self.skipped = metrics.skipped.labels(pack)
        self.state_errors = metrics.storage_errors.labels(pack, "state")
        self.recording_errors = metrics.storage_errors.labels(pack, "recording")
        self.rejected("internal_error")
        self.source_faults("open_failed")
        self.source_faults("connection_lost")

    def rejected(self, reason: str) -> Counter:
        return self._metrics.rejected.labels(self._pack, reason)

    def source_faults(self, reason: str) -> Counter:
        return self._metrics.source_faults.labels(self._pack, reason)

    def cell_faults(self, reason: str) -> Counter:
        return self._metrics.cell_faults.labels(self._pack, reason)
