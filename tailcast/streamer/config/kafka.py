"""The `[kafka]` table."""

from typing import Annotated

from pydantic import (
    BeforeValidator,
)

from tailcast.models.options import Settings
from tailcast.streamer.config.addresses import broker_list
from tailcast.streamer.config.values import Name


class Kafka(Settings):
    brokers: Annotated[tuple[str, ...], BeforeValidator(broker_list)] = ("localhost:9092",)
    group: Name = "tailcast"
