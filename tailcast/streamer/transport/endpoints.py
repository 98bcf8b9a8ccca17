"""A pipeline's source and sink. Either may be a file or a topic; the Kafka client is imported only for topics."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from tailcast.streamer.config.endpoints import Endpoint
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.errors import UsageError
from tailcast.streamer.inputs.decoder import Fields
from tailcast.streamer.transport.file_sink import FileSink
from tailcast.streamer.transport.file_source import FileSource
from tailcast.streamer.transport.interfaces import Sink, Source


def open_source(config: Config, pipeline: Pipeline) -> Source:
    return _open(config, pipeline.input, pipeline.fields)


@contextmanager
def open_sides(config: Config, pipeline: Pipeline) -> Iterator[list[Source]]:
    with ExitStack() as stack:
        sources = []
        for side in pipeline.side:
            fields = Fields(side.fields, side.time, None, ",".join(side.fields))
            sources.append(stack.enter_context(closing(_open(config, side, fields))))
            if len(sources[-1].partitions) > 1:
                raise UsageError(
                    f"the side input {side.topic!r} is one series in time order, so its topic needs one partition"
                )
        yield sources


def _open(config: Config, source: Endpoint, fields: Fields) -> Source:
    if source.file:
        return FileSource(source.file, fields)
    from tailcast.streamer.transport.kafka_source import KafkaSource

    assert config.kafka and source.topic
    return KafkaSource(config.kafka.brokers, source.topic, fields)


def open_sink(config: Config, pipeline: Pipeline, folder: Path) -> Sink:
    output, rejected = pipeline.output, pipeline.output.rejected
    if output.file and rejected.file:
        return FileSink(output.file, rejected.file, folder)
    from tailcast.streamer.transport.kafka_sink import KafkaSink

    assert config.kafka and output.topic and rejected.topic
    # Kafka keeps offsets only for topics that exist, so a file's position is filed under the output topic.
    offsets_of = pipeline.input.topic or output.topic
    group = f"{config.kafka.group}.{pipeline.name}"
    return KafkaSink(config.kafka.brokers, group, offsets_of, output.topic, rejected.topic)
