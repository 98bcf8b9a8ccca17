"""The engine that some settings call for."""

from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.settings import EngineSettings


def new_engine(settings: EngineSettings) -> Engine:
    if settings.books is None:
        return Engine(settings)
    from tailcast.streamer.engine.books.engine import BookEngine

    return BookEngine(settings)
