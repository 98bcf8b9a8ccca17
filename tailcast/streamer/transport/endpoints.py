"""A pipeline's source and sink. Either may be a file or a topic; the Kafka client is imported only for topics."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tailcast.state_store.folder import pipeline_folder
from tailcast.streamer.config.endpoints import Endpoint, SideInput
from tailcast.streamer.config.schema import BookPipeline, Config, Pipeline
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.transport.files import mark_file
from tailcast.streamer.transport.files.sink import FileSink, journalled_positions
from tailcast.streamer.transport.files.source import open_file
from tailcast.streamer.transport.interfaces import Mark, Position, Sink, Source
from tailcast.streamer.transport.marks import marks_between, marks_made

if TYPE_CHECKING:
    from tailcast.streamer.transport.kafka.strays import StrayFinder


def open_source(config: Config, pipeline: Pipeline) -> Source:
    return _open(config, pipeline.input, pipeline.fields)


@contextmanager
def open_sides(config: Config, pipeline: Pipeline) -> Iterator[list[Source]]:
    """Of books, each partition of the prices is one."""
    with ExitStack() as stack:
        sources: list[Source] = []
        if isinstance(pipeline, BookPipeline):
            sources = _by_partition(stack.enter_context(closing(open_prices(config, pipeline))), pipeline.prices)
        for side in pipeline.side:
            sources.append(stack.enter_context(closing(open_side(config, side))))
        yield sources


def open_prices(config: Config, pipeline: BookPipeline) -> Source:
    return _open(config, pipeline.prices, pipeline.price_fields)


def _by_partition(source: Source, endpoint: Endpoint) -> list[Source]:
    if endpoint.file:
        return [source]
    from tailcast.streamer.transport.kafka.partition_views import partition_views
    from tailcast.streamer.transport.kafka.source import KafkaSource

    assert isinstance(source, KafkaSource)
    return list(partition_views(source))


def open_side(config: Config, side: SideInput) -> Source:
    source = _open(config, side, side.to_fields())
    if len(source.partitions) > 1:
        source.close()
        raise UsageError(f"the side input {side.topic!r} is one series in time order, so its topic needs one partition")
    return source


def _open(config: Config, source: Endpoint, fields: Fields) -> Source:
    if source.file:
        return open_file(source.file, fields)
    from tailcast.streamer.transport.kafka.source import KafkaSource

    assert config.kafka and source.topic
    return KafkaSource(config.kafka, source.topic, fields)


def open_sink(config: Config, pipeline: Pipeline, folder: Path, partitions: int, identity: str) -> Sink:
    """`partitions` is how many the input has. `identity` is the same after a restart, and no other process has it."""
    output, rejected = pipeline.output, pipeline.output.rejected
    if output.file and rejected.file:
        return FileSink(output.file, rejected.file, folder, partitions)
    from tailcast.streamer.transport.kafka.sink import KafkaSink

    assert config.kafka
    return KafkaSink(config.kafka, pipeline, partitions, identity)


def committed_positions(config: Config, pipeline: Pipeline) -> dict[int, Position]:
    """Read without creating or disturbing anything."""
    if pipeline.output.file:
        return journalled_positions(pipeline_folder(config.state, pipeline.name, create=False))
    from tailcast.streamer.transport.kafka.cluster import Cluster
    from tailcast.streamer.transport.kafka.names import names_of
    from tailcast.streamer.transport.kafka.ownership import group_positions

    assert config.kafka
    with closing(Cluster(config.kafka)) as cluster:
        return group_positions(cluster, names_of(config.kafka, pipeline))


def read_marks(config: Config, pipeline: Pipeline, partition: int, start: Position, end: Position) -> list[Mark]:
    """Those that the partition's task made between two of its positions."""
    if pipeline.output.file:
        path = mark_file.mark_file(pipeline_folder(config.state, pipeline.name, create=False), partition)
        return marks_between(start, end, mark_file.newest_marks(path), str(path))
    from tailcast.streamer.transport.kafka.mark_topic import newest_marks
    from tailcast.streamer.transport.kafka.names import names_of

    assert config.kafka
    topic = str(names_of(config.kafka, pipeline).marks)
    with closing(newest_marks(config.kafka, topic, partition, marks_made(end))) as stored:
        return marks_between(start, end, stored, f"the topic {topic!r}")


def open_stray_finder(
    config: Config, pipeline: Pipeline, partitions: int, origins: Callable[[], Mapping[int, int]] = dict
) -> "StrayFinder | None":
    """None for an input of one partition, which can have no stray."""
    if partitions == 1:
        return None
    from tailcast.streamer.transport.kafka.strays import StrayFinder

    assert config.kafka and pipeline.input.topic
    return StrayFinder(config.kafka, pipeline.input.topic, pipeline.fields, partitions, origins)
