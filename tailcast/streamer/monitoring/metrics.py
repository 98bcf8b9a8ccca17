"""Prometheus metrics. They count committed work only, and none has a label per series."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.metrics import MetricWrapperBase

from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.observations import CAUSES, Rejection
from tailcast.streamer.engine.engine import Engine, EngineResult
from tailcast.streamer.engine.jumps import JUMP
from tailcast.streamer.engine.stage import OUTCOMES, TRADE_OUTCOMES


class Metrics:
    """The process's registry of metrics."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, ("pipeline", *labels), namespace="tailcast", registry=self.registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, ("pipeline", *labels), namespace="tailcast", registry=self.registry)

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(name, text, ("pipeline",), namespace="tailcast", registry=self.registry)

        self.observations = counter("observations_total", "Observations that were not dead letters.", "outcome")
        self.dead_letters = counter("dead_letters_total", "Records that were rejected.", "reason")
        self.forecasts = counter("forecasts_total", "Forecasts published.", "model")
        self.jumps = counter("jumps_total", "Accepted moves that look like a bad value or a split.")
        self.suspect = counter("suspect_forecasts_total", "Forecasts published with the mark `suspect`.", "model")
        self.refits = counter("refits_total", "Scheduled fits, the first included.", "model")
        self.refit_failures = counter("refit_failures_total", "Fits that failed and kept the old parameters.", "model")
        self.faults = counter("model_faults_total", "Times that a model raised an error for one series.", "model")
        self.snapshot_failures = counter("snapshot_failures_total", "Snapshots that could not be written or mirrored.")
        self.retries = counter("retries_total", "Times that the pipeline had to wait for its broker or input.")
        self.ready = gauge("ready", "1 while the pipeline runs; 0 while it recovers, waits or is stuck.")
        self.partitions = gauge("partitions", "Input partitions that this process serves.")
        self.series = gauge("series", "Series that the pipeline has met.")
        self.warming_up = gauge("series_warming_up", "Series that are still too short for the model.", "model")
        self.waiting = gauge("observations_waiting", "Observations that wait for a side input.")
        self.lag_messages = gauge("lag_messages", "Offsets of the input topic that are not yet committed.")
        self.lag_bytes = gauge("lag_bytes", "Bytes of the input file that are not yet committed.")
        self.snapshot_time = gauge("snapshot_timestamp_seconds", "When the last snapshot was written.", "partition")
        self.snapshot_age = gauge("snapshot_age_seconds", "The time since the last snapshot.", "partition")
        self.unsaved = gauge("unsaved_seconds", "How long committed work has been waiting for a snapshot.")
        self.snapshot_size = gauge("snapshot_size_bytes", "The size of the last snapshot.", "partition")
        self.processing = histogram("processing_seconds", "Time to forecast and encode one batch.")
        self.committing = histogram("commit_seconds", "Time to commit one batch.")


class PipelineMetrics:
    """Updates one pipeline's metrics."""

    def __init__(self, metrics: Metrics, pipeline: Pipeline) -> None:
        self._all, self._name = metrics, pipeline.name
        self.processing = metrics.processing.labels(pipeline.name)
        self.committing = metrics.committing.labels(pipeline.name)
        self.retries = metrics.retries.labels(pipeline.name)
        self._jumps = metrics.jumps.labels(pipeline.name)
        self.snapshot_failures = metrics.snapshot_failures.labels(pipeline.name)
        self.partitions = metrics.partitions.labels(pipeline.name)
        self._unsaved_since: dict[int, float] = {}
        metrics.unsaved.labels(pipeline.name).set_function(self._unsaved_seconds)
        self.lag = (metrics.lag_bytes if pipeline.input.file else metrics.lag_messages).labels(pipeline.name)
        # Prometheus sees no increase in a counter that first appears at 1, so each starts out at 0.
        models = self._models = [model.name for model in pipeline.model]
        for counter, values in (
            (metrics.observations, OUTCOMES + TRADE_OUTCOMES * bool(pipeline.bars) + ("late",) * bool(pipeline.books)),
            (metrics.dead_letters, CAUSES),
            (metrics.forecasts, models),
            (metrics.suspect, models),
            (metrics.refits, models),
            (metrics.refit_failures, models),
            (metrics.faults, models),
        ):
            for value in values:
                counter.labels(pipeline.name, value)

    def count(self, partition: int, result: EngineResult, rejections: Iterable[Rejection]) -> None:
        self._unsaved_since.setdefault(partition, time.monotonic())
        for outcome, count in result.counts.items():
            self._all.observations.labels(self._name, outcome).inc(count)
        for rejection in rejections:
            self._all.dead_letters.labels(self._name, rejection.cause).inc()
        self._jumps.inc(sum(notice.topic == JUMP for notice in result.notices))
        for model in (model for models in result.rounds for model in models):
            published = np.array([output.made.published for output in model.outputs])
            self._all.forecasts.labels(self._name, model.name).inc(int(published.sum()))
            self._all.suspect.labels(self._name, model.name).inc(int((published & model.suspect).sum()))
            self._all.refits.labels(self._name, model.name).inc(model.fits)
            self._all.refit_failures.labels(self._name, model.name).inc(model.failed_fits)
            self._all.faults.labels(self._name, model.name).inc(len(model.faults))

    def census(self, engines: Sequence[Engine]) -> None:
        self._all.series.labels(self._name).set(sum(engine.series_count for engine in engines))
        self._all.waiting.labels(self._name).set(sum(len(engine.waiting.rows.time) for engine in engines))
        for model in self._models:
            self._all.warming_up.labels(self._name, model).set(sum(engine.warming_up(model) for engine in engines))

    def saved(self, partition: int, snapshot: Path | None) -> None:
        if snapshot is not None:
            self._unsaved_since.pop(partition, None)
            status = snapshot.stat()
            self._all.snapshot_age.labels(self._name, str(partition)).set_function(
                lambda: time.time() - status.st_mtime
            )
            self._all.snapshot_time.labels(self._name, str(partition)).set(status.st_mtime)
            self._all.snapshot_size.labels(self._name, str(partition)).set(status.st_size)

    def forget(self, partition: int) -> None:
        self._unsaved_since.pop(partition, None)
        for gauge in (self._all.snapshot_time, self._all.snapshot_age, self._all.snapshot_size):
            with suppress(KeyError):
                gauge.remove(self._name, str(partition))

    def _unsaved_seconds(self) -> float:
        now = time.monotonic()
        return now - min(self._unsaved_since.copy().values(), default=now)


def values(metric: MetricWrapperBase, pipeline: str) -> dict[Any, float]:
    """A counter's or a gauge's values for one pipeline, by its other label; without one, under None."""
    return {
        next((value for label, value in sample.labels.items() if label != "pipeline"), None): sample.value
        for family in metric.collect()
        for sample in family.samples
        if sample.labels["pipeline"] == pipeline and not sample.name.endswith("_created")
    }
