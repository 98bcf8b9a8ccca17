"""`tailcast send`."""

from pathlib import Path

from tailcast.streamer.cli.terminal import progress_bar
from tailcast.streamer.config.addresses import broker_list, checked_topic
from tailcast.streamer.errors import UsageError
from tailcast.streamer.send import file_messages, publish


def send_file(path: Path, topic: str, brokers: str, time: str | None, series: str | None) -> None:
    try:
        addresses, topic = broker_list(brokers), checked_topic(topic)
    except ValueError as error:
        raise UsageError(str(error)) from None
    messages, sent = file_messages(path, time, series), 0
    with progress_bar("Sending") as progress:
        for count in publish(messages, addresses, topic):
            sent += count
            progress(sent / len(messages))
    print(f"Sent {sent} observations of {len({message.key for message in messages})} series to {topic}.")
