"""A pipeline's source and sink. Either may be a file or a topic; the Kafka client is imported only for topics."""

from pathlib import Path

from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.transport.file_sink import FileSink
from tailcast.streamer.transport.file_source import FileSource
from tailcast.streamer.transport.interfaces import Sink, Source


def open_source(config: Config, pipeline: Pipeline) -> Source:
    if pipeline.input.file:
        return FileSource(pipeline.input.file, pipeline.fields)
    from tailcast.streamer.transport.kafka_source import KafkaSource

    assert config.kafka and pipeline.input.topic
    return KafkaSource(config.kafka.brokers, pipeline.input.topic, pipeline.fields)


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
