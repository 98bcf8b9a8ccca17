"""`tailcast state --rebuild` and `--reset`."""

from collections.abc import Sequence

from tailcast.models.options import suggest
from tailcast.streamer.cli.terminal import printable
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.errors import TailcastError, UsageError, fill_in
from tailcast.streamer.daemon.rebuild import rebuild
from tailcast.streamer.daemon.revisions import RebuildRequest


def remake_state(config: Config, name: str | None, models: Sequence[str], from_input: bool) -> None:
    pipeline, order = _chosen(config, name, models), RebuildRequest(from_input, tuple(dict.fromkeys(models)))
    done = f"{'rebuilt' if from_input else 'reset'} {', '.join(order.models) or 'all state'}"
    try:
        for partition, recovery in rebuild(config, pipeline, order):
            series, offset = recovery.engine.series_count, recovery.position.offset
            print(printable(f"{pipeline.name}, partition {partition}: {done}; {series} series, at offset {offset}"))
    except TailcastError as error:
        fill_in(error, "PIPELINE", pipeline.name)
        raise


def _chosen(config: Config, name: str | None, models: Sequence[str]) -> Pipeline:
    pipelines = {pipeline.name: pipeline for pipeline in config.pipeline}
    if name is None and len(pipelines) > 1:
        raise UsageError(f"say which pipeline, with --pipeline; {suggest('', pipelines)}")
    if name is not None and name not in pipelines:
        raise UsageError(f"the config has no pipeline {name!r}; {suggest(name, pipelines)}")
    pipeline = pipelines[name] if name else config.pipeline[0]
    known = [model.name for model in pipeline.model]
    for model in models:
        if model not in known:
            raise UsageError(f"pipeline {pipeline.name!r} has no model {model!r}; {suggest(model, known)}")
    return pipeline
