"""What a pipeline that publishes to Kafka is called there."""

import hashlib
import re
from dataclasses import dataclass

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.schema import Pipeline


@dataclass(frozen=True)
class Names:
    """A pipeline's consumer group and topics."""

    group: str
    offsets_of: str
    """The topic under which positions are committed, and whose partitions the group shares out."""
    forecasts: str
    dead_letters: str
    state: str
    input: str | None
    """The input topic, if the input is one."""
    marks: str | None = None
    """If the pipeline makes any."""


def names_of(settings: Kafka, pipeline: Pipeline) -> Names:
    forecasts, dead_letters = pipeline.output.topic, pipeline.output.rejected.topic
    assert forecasts and dead_letters
    group = f"{settings.group}.{pipeline.name}"
    # A group may have any name, and a topic may not. The hash keeps apart names that differ in other characters.
    stem = re.sub(r"[^A-Za-z0-9._-]", "-", group)
    if stem != group:
        stem += "-" + hashlib.sha256(group.encode()).hexdigest()[:8]
    # Kafka keeps offsets only for topics that exist, so a file's position is stored under the output topic.
    return Names(
        group,
        pipeline.input.topic or forecasts,
        forecasts,
        dead_letters,
        f"{stem}.state",
        pipeline.input.topic,
        f"{stem}.marks" if pipeline.has_marks else None,
    )
