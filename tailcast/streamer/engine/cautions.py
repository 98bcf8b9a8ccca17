"""What models have to say about their input. A model may repeat itself, and the user is told once."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tailcast.streamer.engine.model_runner import ModelSteps

_MOST_SERIES = 10


class Caution(NamedTuple):
    """A model's doubt about one series."""

    model: str
    series: str
    text: str


class Cautions:
    """Passes on each text once for a series, and for the first few series only."""

    def __init__(self) -> None:
        self._told: dict[str, set[str]] = {}

    def new(self, rounds: Sequence[Sequence[ModelSteps]]) -> Iterator[Caution]:
        for models in rounds:
            for model in models:
                for series, text in model.cautions:
                    told = self._told.setdefault(text, set())
                    if series not in told and len(told) < _MOST_SERIES:
                        told.add(series)
                        yield Caution(model.name, series, text)
