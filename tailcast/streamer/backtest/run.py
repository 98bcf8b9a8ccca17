"""A backtest: feeds through the engine, into `forecasts.csv`, `scores.json`, `rejected.jsonl` and `report.html`."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import msgspec

from tailcast.streamer.backtest.assessment import Assessment, assess
from tailcast.streamer.backtest.feeds import Feed
from tailcast.streamer.backtest.forecasts_csv import ForecastsCsv
from tailcast.streamer.backtest.outcome_store import OutcomeStore
from tailcast.streamer.backtest.parallel_replay import ParallelReplay
from tailcast.streamer.backtest.provenance import Provenance
from tailcast.streamer.backtest.replay import Replay
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.outputs.messages import SCHEMA
from tailcast.streamer.outputs.results import staged

RESULTS = FORECASTS, SCORES, REJECTED, REPORT = "forecasts.csv", "scores.json", "rejected.jsonl", "report.html"

# The progress bar's share for each stage.
_REPLAYING, _ASSESSING = 0.85, 0.05


def run_backtest(
    pipelines: Sequence[EngineSettings],
    feeds: Iterable[Feed],
    out: Path,
    start: int | None,
    report: Provenance | None,
    progress: Callable[[float], None],
) -> tuple[list[Assessment], dict[str, int]]:
    """Return each subject's assessment, and the count of rows by what became of them."""
    with (
        staged(out) as folder,
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        closing(OutcomeStore(Path(scratch, "outcomes"))) as store,
    ):
        table = ForecastsCsv(pipelines)
        begin = partial(Replay, table=table, store=store, start=start, plots=report is not None)
        replays = ParallelReplay(begin, Path(scratch), lambda done: progress(_REPLAYING * done))
        with (folder / FORECASTS).open("wb") as forecasts, (folder / REJECTED).open("wb") as dead_letters:
            forecasts.write(table.header())
            replays.run(feeds, forecasts, dead_letters)
        subjects, audit = replays.subjects, replays.audit
        audit.report_rejections(whole_file=not isinstance(pipelines[0], Pipeline), usable=bool(subjects))
        audit.report_short_series(usable=bool(subjects))

        assessments, counts = [], dict(audit.counts)
        for number, subject in enumerate(subjects):
            assessments.append(assess(subject))
            progress(_REPLAYING + _ASSESSING * number / len(subjects))
        summary = {
            "schema": SCHEMA,
            "observations": counts,
            "scores": [entry for assessment in assessments for entry in assessment.scores],
            "comparisons": [entry for assessment in assessments for entry in assessment.comparisons],
        }
        (folder / SCORES).write_bytes(msgspec.json.format(msgspec.json.encode(summary)) + b"\n")
        if report:
            from tailcast.streamer.backtest.report.page import write_report

            before = _REPLAYING + _ASSESSING
            found = report.with_observations(replays.digest.hexdigest(), counts)
            write_report(folder / REPORT, assessments, found, lambda done: progress(before + (1 - before) * done))
    return assessments, counts
