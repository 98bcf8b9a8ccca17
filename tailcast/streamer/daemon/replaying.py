"""Running an engine over input that is already committed, publishing nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial

from tailcast.streamer.config.schema import BookPipeline
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.engine.engine import Engine, EngineResult
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.transport.endpoints import open_sides, open_source, read_marks
from tailcast.streamer.transport.interfaces import SCHEMAS, Mark, Position, Source
from tailcast.streamer.transport.marks import Cursor, interleaved, marks_made, with_marks
from tailcast.streamer.transport.placement import Placement
from tailcast.streamer.transport.side_positions import side_positions, with_sides

Step = tuple[Position, EngineResult]


def replay(
    context: PipelineContext,
    partition: int,
    sides: Sequence[Source],
    engine: Engine,
    start: Position,
    end: Sequence[int],
    committed: Position,
) -> Iterator[Step]:
    """Up to `end`, as `progress` gives it. The join ignores the order of arrival, so each input goes on its own."""
    reached = side_positions(start)
    # With the commit's own position, a file can tell whether it is still the one that was read.
    known = zip((committed, *side_positions(committed)), end, strict=False)
    ends = [position if position.offset == offset else _earlier(position, offset) for position, offset in known]
    is_marked = context.pipeline.marks_its_sides
    for j, side in enumerate(() if is_marked else sides):
        for chunk in side.replay(0, reached[j], ends[1 + j]):
            reached[j] = chunk.end
            yield with_sides(start, reached), context.compute(partial(engine.process, chunk.observations, j))
    made, last_mark = marks_made(start), sum(end[len(ends) :])
    marks = []
    if last_mark > made and (engine.settings.bars or is_marked):
        marks = read_marks(context.config, context.pipeline, partition, start, with_marks(start, last_mark))
    if start.offset >= end[0] and not marks and not is_marked:
        return
    # Read as it was then, with the fields of the engine's own models; and apart from the live partitions.
    then = {key: getattr(engine.settings, key) for key in EngineSettings.model_fields if key != "side"}
    pipeline = context.pipeline.model_copy(update=then)
    # A series is in a snapshot as soon as it is trained, so older settings never need the history.
    train: Callable[..., object] = context.history.train if pipeline.fields == context.pipeline.fields else _skip
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(context.config, pipeline)))
        cursor = Cursor(source, partition, start, ends[0], is_topic=bool(pipeline.input.topic))
        cursors = [cursor]
        if isinstance(pipeline, BookPipeline):
            context.compute(partial(train, engine, ()))
            if pipeline != context.pipeline:  # A wide table may have had other columns.
                sides = stack.enter_context(open_sides(context.config, pipeline))
        for j, side in enumerate(sides if is_marked else ()):
            cursors.append(Cursor(side, 0, reached[j], ends[1 + j], pipeline.side_is_topic(j)))
        for item in interleaved(cursors, marks):
            if isinstance(item, Mark):
                made, result = item.number, context.compute(partial(engine.mark, item.through))
            elif item[0]:
                reached[item[0] - 1] = item[1].end
                result = context.compute(partial(engine.process, item[1].observations, item[0] - 1))
            else:
                observations = Placement.of(committed).screen(item[1]).observations
                context.compute(partial(train, engine, observations.series))
                result = context.compute(partial(engine.process, observations))
            yield with_marks(with_sides(cursor.position, reached), made), result


def _earlier(committed: Position, offset: int) -> Position:
    return Position(offset, {key: value for key, value in committed.detail.items() if key == SCHEMAS})


def _skip(*_: object) -> None:
    pass
