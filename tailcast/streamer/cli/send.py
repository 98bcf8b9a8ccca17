"""`tailcast send`."""

from pathlib import Path

from tailcast.streamer.cli.terminal import progress_bar
from tailcast.streamer.config.addresses import broker_list, checked_topic
from tailcast.streamer.errors import UsageError
from tailcast.streamer.send import append, file_messages, publish


def send_file(
    path: Path, topic: str | None, brokers: str, time: str | None, series: str | None, restate: bool, to: Path | None
) -> None:
    if (topic is None) == (to is None) or (to and not restate):
        raise UsageError("give --topic; or, to restate a pipeline that follows a file, --restate with --to that file")
    try:
        addresses, topic = broker_list(brokers), None if topic is None else checked_topic(topic)
    except ValueError as error:
        raise UsageError(str(error)) from None
    messages, sent = file_messages(path, str(topic or to), time, series, restate), 0
    if to:
        append(messages, to)
    else:
        with progress_bar("Sending") as progress:
            for count in publish(messages, addresses, str(topic), atomic=restate):
                sent += count
                progress(sent / len(messages))
    keys = len({message.key for message in messages})
    rows = len(messages) - 2 * keys * restate
    print(f"Sent {rows} observations of {keys} series to {to or topic}{', as a restatement' * restate}.")
