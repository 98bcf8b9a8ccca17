"""What a backtest replays: a whole file in time order, or a config's inputs as the daemon would read them."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from tailcast.streamer.config.schema import Config, Forecasting, Pipeline
from tailcast.streamer.history import History
from tailcast.streamer.inputs.observations import Observations, Records, Rejection
from tailcast.streamer.transport.endpoints import open_sides, open_source


@dataclass(frozen=True)
class Piece:
    records: Records
    observations: Observations
    rejections: list[Rejection]
    done: float  # the share of the whole backtest, from 0 to 1, that ends with this piece
    side: int | None = None


@dataclass(frozen=True)
class Feed:
    """All the input of one engine."""

    settings: Forecasting
    pieces: Iterator[Piece]
    partition: int = 0
    history: History | None = None


@dataclass(frozen=True)
class Share:
    """One feed's place in the progress bar."""

    number: int
    feeds: int

    def at(self, done: int, total: int) -> float:
        return (self.number + min(done / max(total, 1), 1)) / self.feeds


def config_feeds(config: Config) -> Iterator[Feed]:
    """Reads only: it joins no group, commits nothing and leaves the state folder alone."""
    for number, pipeline in enumerate(config.pipeline):
        history = History(pipeline)
        with closing(open_source(config, pipeline)) as source:
            partitions = source.partitions
        for partition in partitions:
            share = Share(number * len(partitions) + partition, len(config.pipeline) * len(partitions))
            yield Feed(pipeline, _replayed(config, pipeline, partition, share), partition, history)


def _replayed(config: Config, pipeline: Pipeline, partition: int, share: Share) -> Iterator[Piece]:
    """With sources of its own, since feeds are read on several threads."""
    with closing(open_source(config, pipeline)) as source, open_sides(config, pipeline) as sides:
        for j, side in enumerate(sides):
            for chunk in side.replay(0, side.origin(0, None), None):
                yield Piece(chunk.records, chunk.observations, chunk.rejections, share.at(0, 1), j)
        start = source.origin(partition, None)
        end = source.end_offset(partition)
        for chunk in source.replay(partition, start, None):
            done = share.at(chunk.end.offset - start.offset, end - start.offset)
            yield Piece(chunk.records, chunk.observations, chunk.rejections, done)
