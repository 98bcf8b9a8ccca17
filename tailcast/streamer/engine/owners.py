"""Which partition each series of a pipeline arrives on."""

from collections.abc import Iterable

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.engine.engine import Engine


class SeriesOwners:
    """Notices a series that the engines of two partitions have both accepted, each with part of its history.

    It is a last resort: `transport/placement.py` has rejected such records, unless its search missed their series.
    """

    def __init__(self) -> None:
        self._partitions: dict[str, int] = {}

    def add(self, partition: int, engine: Engine, series: Iterable[str]) -> None:
        for name in dict.fromkeys(series):
            if self._partitions.get(name) != partition and engine.has_accepted(name):
                owner = self._partitions.setdefault(name, partition)
                if owner != partition:
                    raise UsageError(
                        f"pipeline {engine.settings.name!r}: series {name!r} arrives on partitions {owner} and "
                        f"{partition}, so its order is lost. Send the observations to a new topic, each keyed by "
                        "its series; a pipeline without `input.series` has one series, and needs one key"
                    )
