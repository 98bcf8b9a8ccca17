"""Rows of the rings as forecast records, by the encoder that wrote them to the output."""

from collections.abc import Sequence
from itertools import pairwise

import msgspec
import numpy as np

from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.monitoring.board.rings import RESTATED, UPDATE, Rings, Rows
from tailcast.streamer.outputs.records import round_messages


def as_records(settings: EngineSettings, rings: Rings, series: Sequence[str], rows: Rows) -> list[msgspec.Raw]:
    cuts = [0, *(1 + np.flatnonzero(np.diff(rows["restated"] & (RESTATED | UPDATE)))).tolist(), len(rows)]
    return [
        msgspec.Raw(message.value)
        for start, end in pairwise(cuts)
        for message in round_messages(settings, [rings.unpack(list(series[start:end]), rows[start:end])])
    ]
