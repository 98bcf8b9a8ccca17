"""What the routes have in common: their parameters, and how they answer."""

from typing import Annotated, Any

import msgspec
from fastapi import Depends, Query, Request, Response

from tailcast.streamer.web.app_state import AppState


async def _site(request: Request) -> AppState:
    return request.app.state.site


TheSite = Annotated[AppState, Depends(_site)]
AnyPipeline = Annotated[str | None, Query(description="Only this pipeline.")]
OnePipeline = Annotated[str | None, Query(description="Needed where more than one could be meant.")]
AnySeries = Annotated[str | None, Query(description="Only this series.")]
AnyModel = Annotated[str | None, Query(description="Only this model.")]
_FIRST = "Left out, the pipeline's first."
OneModel = Annotated[str | None, Query(description=_FIRST)]
OneTarget = Annotated[str | None, Query(description=_FIRST)]
OneHorizon = Annotated[int | None, Query(description=_FIRST)]
OneLevel = Annotated[float | None, Query(description=_FIRST)]
Offset = Annotated[int, Query(ge=0, le=10**9, description="How many series to skip.")]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most series to give.")]


def answer(content: Any) -> Response:
    """msgspec writes NaN as null, and takes records that are already encoded."""
    return Response(msgspec.json.encode(content), media_type="application/json")
