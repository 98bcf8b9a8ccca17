"""The top-level keys of the HTTP server."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, StrictBool, model_validator

from tailcast.models.options import Settings
from tailcast.streamer.config.addresses import join_address, split_address
from tailcast.streamer.engine.target import Duration


class WebSettings(Settings):
    """Where the HTTP server listens, and what it keeps for its readers."""

    http: Annotated[str, AfterValidator(lambda given: join_address(*split_address(given)))] | None = None
    read_only: StrictBool = False
    recent_megabytes: float = Field(128, gt=0, le=65_536, strict=True)
    stale_after: Duration | None = None
    watchlist: tuple[str, ...] | None = None
    watchlist_size: int = Field(20, ge=0, le=1000, strict=True)

    @model_validator(mode="after")
    def _check_watchlist(self) -> Self:
        if len(named := set(self.watchlist or ())) > self.watchlist_size:
            raise ValueError(
                f"`watchlist` names {len(named)} series, and `watchlist_size` is {self.watchlist_size}; "
                "name fewer, or raise it"
            )
        return self
