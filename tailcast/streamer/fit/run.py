"""Each series' whole sample, gathered as the engine would see it and handed to each model's study."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import structlog

from tailcast.models.bank import Batch
from tailcast.models.numerics.compiled import Floats
from tailcast.models.registry import Model, bank_class
from tailcast.models.study import Sample, Study, UnfitError
from tailcast.streamer.backtest.audit import Audit
from tailcast.streamer.backtest.feeds import Feed
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.times import check_same_form
from tailcast.streamer.engine.preprocessor import Preprocessor
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Flow, Restatement, Steps

log = structlog.get_logger()

_LEAST_VALUES = 10


@dataclass(frozen=True)
class Fitted:
    """One model's whole-sample estimates for one series, with the sample that they came from."""

    settings: EngineSettings
    series: str
    model: Model
    sample: Sample
    study: Study

    @property
    def paths(self) -> dict[str, Floats]:
        """The targets and the study's paths, with a value for each fitted step."""
        targets = self.settings.target
        names = [f"actual_{target.field}" for target in targets] if len(targets) > 1 else ["actual"]
        lines = {name: line for chart in self.study.charts if chart.x is None for name, line in chart.lines.items()}
        return dict(zip(names, self.sample.targets[: self.sample.end].T, strict=True)) | lines


class _Recorder(Preprocessor):
    """Keeps every step, those of a history included."""

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        self.steps: list[Steps] = []

    def _pass_along(self, flow: Flow) -> Flow:
        super()._pass_along(flow)
        for event in flow.events:
            if isinstance(event, Steps):
                self.steps.append(event)
            elif isinstance(event, Restatement) and event.starts and not event.retires:
                self.steps = [steps.take(steps.slot != event.slot) for steps in self.steps]
        return flow


def run_fit(feeds: Iterable[Feed], end: int | None, progress: Callable[[float], None]) -> list[Fitted]:
    audit, recorders = Audit(), []
    for feed in feeds:
        recorders.append(recorder := _Recorder(feed.settings))
        for piece in feed.pieces:
            if feed.history and piece.side is None:
                feed.history.train(recorder, piece.observations.series)
            steps = (
                recorder.process(piece.observations, piece.side) if piece.mark is None else recorder.mark(piece.mark)
            )
            audit.add(steps.counts, piece.records, piece.rejections + steps.rejections)
    jobs = [job for recorder in recorders for job in _jobs(recorder)]
    audit.report_rejections(whole_file=not isinstance(recorders[0].settings, Pipeline), usable=bool(jobs))

    fitted, refusals = [], []
    for number, (settings, series, model, batch) in enumerate(jobs):
        bank = bank_class(model.kind)(model.options, settings.request)
        if bank.has_own_steps:
            bank.resize(1)
            _, batch = bank.own_steps(batch._replace(slot=np.zeros_like(batch.slot)))
        if end is not None and len(batch.time):
            check_same_form("--end", end, int(batch.time[0]))
        size = len(batch.time) if end is None else int(np.searchsorted(batch.time, end, side="right"))

        def report(done: float, number: int = number) -> None:
            progress((number + done) / len(jobs))

        sample = Sample(batch.time, batch.targets, batch.predictors, size, report)
        try:
            _check_sample(sample.targets[:size])
            study = bank.study(sample)
        except UnfitError as error:
            refusals.append(f"{model.name} cannot be fitted to series {series!r}: {error}")
            continue
        fitted.append(Fitted(settings, series, model, sample, study))
        report(1)
    if not fitted:
        raise UsageError(refusals[0] if refusals else "the input has no rows")
    for refusal in refusals:
        log.warning(refusal)
    return fitted


def _jobs(recorder: _Recorder) -> Iterator[tuple[EngineSettings, str, Model, Batch]]:
    if not recorder.steps:
        return
    slot = np.concatenate([steps.slot for steps in recorder.steps])
    by_series = np.split(
        np.argsort(slot, kind="stable"), np.cumsum(np.bincount(slot, minlength=len(recorder.series.names)))
    )
    whole = {
        model.name: [
            np.concatenate(part) for part in zip(*(steps.batch(model.options) for steps in recorder.steps), strict=True)
        ]
        for model in recorder.settings.model
    }
    for series, rows in zip(recorder.series.names, by_series, strict=False):
        for model in recorder.settings.model:
            yield recorder.settings, series, model, Batch(*(part[rows] for part in whole[model.name]))


def _check_sample(targets: Floats) -> None:
    for column in targets.T:
        values = column[~np.isnan(column)]
        if len(values) < _LEAST_VALUES:
            raise UnfitError(f"it has {len(values)} values in the sample, and a fit needs {_LEAST_VALUES} or more")
        if values.min() == values.max():
            raise UnfitError(f"it is constant at {values[0]:g}, so that is every quantile, and there is nothing to fit")
