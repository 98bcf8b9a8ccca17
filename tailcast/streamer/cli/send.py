"""`tailcast send`."""

from pathlib import Path

from tailcast.streamer.cli.terminal import progress_bar
from tailcast.streamer.config.addresses import broker_list, checked_topic
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.sniffing.assumptions import warn_of_assumptions
from tailcast.streamer.sniffing.table import Table
from tailcast.streamer.transport.files.append import append_json_lines
from tailcast.streamer.transport.send import file_messages, publish


def kafka_settings(config: Path | None, brokers: str | None) -> Kafka:
    kafka = Kafka.model_validate({}) if config is None else load_config(config).kafka
    if kafka is None:
        raise UsageError(f"{config} has no [kafka] table; add one, or leave out --config")
    try:
        return kafka if brokers is None else kafka.model_copy(update={"brokers": tuple(broker_list(brokers))})
    except ValueError as error:
        raise UsageError(str(error)) from None


def send_file(
    path: Path,
    reading: ReadOptions,
    topic: str | None,
    kafka: Kafka,
    time: str | None,
    series: str | None,
    restate: bool,
    to: Path | None,
    vintage: str | None,
) -> None:
    if (topic is None) == (to is None) or (to and not restate):
        raise UsageError("give --topic; or, to restate a pipeline that follows a file, --restate with --to that file")
    try:
        topic = None if topic is None else checked_topic(topic)
    except ValueError as error:
        raise UsageError(str(error)) from None
    table = Table.read(path, reading)
    warn_of_assumptions(table)
    messages, sent = file_messages(table, str(topic or to), time, series, restate, vintage), 0
    if to:
        append_json_lines(to, [message.value for message in messages])
    else:
        with progress_bar("Sending") as progress:
            for count in publish(messages, kafka, str(topic), atomic=restate):
                sent += count
                progress(sent / len(messages))
    keys = len({message.key for message in messages})
    rows = len(messages) - 2 * keys * restate
    print(f"Sent {rows} observations of {keys} series to {to or topic}{', as a restatement' * restate}.")
