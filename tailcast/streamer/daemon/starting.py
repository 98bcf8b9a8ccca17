"""`input.start`: where a new pipeline begins to publish. All input before that still trains it."""

from contextlib import closing
from dataclasses import replace

from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.decoding.parsing.cells import Cells
from tailcast.streamer.decoding.parsing.datetimes import TimeFormat, read_times
from tailcast.streamer.engine.engine import EngineResult
from tailcast.streamer.engine.model_runner import ModelSteps
from tailcast.streamer.transport.endpoints import open_side, open_source
from tailcast.streamer.transport.interfaces import Position, Source
from tailcast.streamer.transport.side_positions import side_positions, with_sides

PUBLISH_FROM = "publish_from"
"""In a position's detail: the time before which no forecast is published."""


def starting_position(context: PipelineContext, partition: int, origin: Position) -> Position:
    """The first that a new pipeline commits. Recovery replays the input up to it, which publishes nothing."""
    config, pipeline = context.config, context.pipeline
    if pipeline.input.start in (None, "earliest"):
        return origin
    if pipeline.input.start != "latest":
        return replace(origin, detail={**origin.detail, PUBLISH_FROM: _start_time(pipeline)})
    if pipeline.input.topic:
        end = replace(origin, offset=context.source.end_offset(partition))
    else:
        with closing(open_source(config, pipeline)) as source:
            end = _end_of_file(source, origin)
    side_ends = []
    for side, side_origin in zip(pipeline.side, side_positions(origin), strict=True):
        with closing(open_side(config, side)) as source:
            if side.topic:
                side_ends.append(replace(side_origin, offset=source.end_offset(0)))
            else:
                side_ends.append(_end_of_file(source, side_origin))
    return with_sides(end, side_ends)


def without_early_forecasts(result: EngineResult, position: Position) -> EngineResult:
    if (start := position.detail.get(PUBLISH_FROM)) is None:
        return result
    return replace(result, rounds=[[_silenced(model, start) for model in models] for models in result.rounds])


def _silenced(model: ModelSteps, start: int) -> ModelSteps:
    early = model.outputs[0].made.known_at < start
    if not early.any():
        return model
    outputs = [replace(each, made=replace(each.made, silent=each.made.silent | early)) for each in model.outputs]
    return replace(model, outputs=outputs)


def _start_time(pipeline: Pipeline) -> int:
    """It is read as the input's own times are, in the input's time zone."""
    spelling = TimeFormat(None, pipeline.fields.reading.timezone if pipeline.books else pipeline.input.timezone)
    time = int(read_times(Cells.of([str(pipeline.input.start)]), spelling)[0])
    if time == NO_TIME:
        raise UsageError(f"input.start: {pipeline.input.start} is not one time there; write it with its offset")
    return time


def _end_of_file(source: Source, position: Position) -> Position:
    """A position in a file describes the lines before it, so they have to be read."""
    source.follow({0: position})
    while (chunks := source.poll()) or not source.is_drained():
        position = chunks[-1].end if chunks else position
    return position
