"""The top-level keys of the HTTP server."""

from typing import Annotated

from pydantic import (
    AfterValidator,
)

from tailcast.models.options import Settings
from tailcast.streamer.config.addresses import join_address, split_address


class WebSettings(Settings):
    http: Annotated[str, AfterValidator(lambda given: join_address(*split_address(given)))] | None = None
