"""The metrics that are read from the boards when Prometheus asks, and so cost nothing in between."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice, product, zip_longest

import numpy as np
from prometheus_client.core import GaugeMetricFamily

from tailcast.models.columns import as_loss, is_loss_level, level_name
from tailcast.models.families.growth_at_risk import GrowthBank
from tailcast.models.validation.losses import breach_probability
from tailcast.models.validation.traffic_light import ZONES
from tailcast.streamer.config.web import WebSettings
from tailcast.streamer.monitoring.board.board import Board
from tailcast.streamer.monitoring.board.standing import Standing, Track

_TRACK = ("model", "target", "horizon", "level")
_GAUGES = {
    "series_stale": ("Series whose next observation is overdue.", ()),
    "last_observation_timestamp_seconds": ("When an observation was last accepted, by the wall clock.", ()),
    "breach_ratio": ("The share of outcomes beyond the quantile, over each series' last 250.", _TRACK),
    "expected_breach_ratio": ("The share that the level allows.", _TRACK),
    "series_in_zone": ("Series by their Basel traffic light.", (*_TRACK, "zone")),
    "pinball_loss": ("The mean pinball loss of all published forecasts, in the target's units.", _TRACK),
    "particle_effective_ratio": ("The lowest effective sample size of any series, over the particles.", ("model",)),
    "particle_tempering_stages": ("The most tempering stages that any series' last step took.", ("model",)),
    "value_at_risk": ("The latest value at risk of a series on the watchlist.", (*_TRACK, "series")),
    "expected_shortfall": ("The latest expected shortfall of a series on the watchlist.", (*_TRACK, "series")),
    "book_limit_use_ratio": ("A book's value at risk over its limit, for each book that has one.", ("book",)),
    "book_unpriced_positions": ("Positions that have no price or exchange rate, and so are left out of risk.", ()),
    "book_stale_exposure": ("The gross exposure that is valued at an old price.", ()),
    "book_proxied_exposure": ("The gross exposure whose history is partly filled in.", ()),
    "growth_at_risk": ("The latest signed quantile of growth of a series on the watchlist.", (*_TRACK, "series")),
}

Sample = tuple[str, Sequence[str], float]


class BoardGauges:
    """A Prometheus collector that reads the boards at each scrape."""

    def __init__(self, boards: Sequence[Board], settings: WebSettings) -> None:
        self._boards, self._settings = boards, settings

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"tailcast_{name}", text, labels=("pipeline", *labels))
            for name, (text, labels) in _GAUGES.items()
        }
        watched = self._watched()
        for board in self._boards:
            with board.lock:
                standing = Standing(board)
                own = [name for owner, name in watched if owner is board]
                samples = [*_health(standing), *_scores(standing), *_risks(Standing(board, own)), *_books(board)]
            for name, labels, value in samples:
                if np.isfinite(value):
                    families[name].add_metric((board.pipeline.name, *labels), float(value))
        yield from families.values()

    def _watched(self) -> list[tuple[Board, str]]:
        """The pipelines take turns, so that one with thousands of series leaves room for the others."""
        named, size, queues = self._settings.watchlist, self._settings.watchlist_size, []
        for board in self._boards:
            with board.lock:
                queues.append([(board, name) for name in Standing(board, named).names(slice(size))])
        return list(islice(filter(None, chain.from_iterable(zip_longest(*queues))), size))


def _tracks(board: Board) -> Iterator[tuple[Track, tuple[str, ...]]]:
    pipeline = board.pipeline
    for rings in board.recent.rings.values():
        for (j, (target, horizon)), (k, level) in product(enumerate(rings.outputs), enumerate(pipeline.levels)):
            yield Track(rings.name, j, k), (rings.name, pipeline.target[target].field, str(horizon), level_name(level))


def _health(standing: Standing) -> Iterator[Sample]:
    recent = standing.board.recent
    yield "series_stale", (), int(standing.stale.sum())
    if recent.heard is not None:
        yield "last_observation_timestamp_seconds", (), recent.heard
    for name, rings in recent.rings.items():
        if len(standing) and ("effective_sample_size",) in rings.detail_names:
            sizes, stages = (standing.detail(name, (key,)) for key in ("effective_sample_size", "tempering_stages"))
            yield "particle_effective_ratio", (name,), np.fmin.reduce(sizes) / rings.bank.options.particles
            yield "particle_tempering_stages", (name,), np.fmax.reduce(stages)


def _scores(standing: Standing) -> Iterator[Sample]:
    for track, labels in _tracks(standing.board):
        yield "expected_breach_ratio", labels, breach_probability(standing.board.pipeline.levels[track.level])
        for zone, count in zip(ZONES[:3], np.bincount(standing.zones(track), minlength=3).tolist(), strict=False):
            yield "series_in_zone", (*labels, zone), count
        if outcomes := standing.recent_outcomes(track).sum():
            yield "breach_ratio", labels, standing.score(track, "recent_breaches").sum() / outcomes
            total, count = (standing.score(track, name)[:, 0].sum() for name in ("level_sums", "level_counts"))
            yield "pinball_loss", labels, total / max(count, 1)


def _risks(chosen: Standing) -> Iterator[Sample]:
    board, names = chosen.board, chosen.names()
    for track, labels in _tracks(board):
        rings = board.recent.rings[track.model]
        transform = board.pipeline.target[rings.outputs[track.output][0]].transform
        if is_loss_level(board.pipeline.levels[track.level]):
            quantiles = chosen.quantile(track)
            gauges = {"value_at_risk": as_loss(quantiles), "expected_shortfall": as_loss(chosen.shortfall(track))}
            if isinstance(rings.bank, GrowthBank) or transform == "annualised-growth":
                gauges["growth_at_risk"] = quantiles
            for gauge, values in gauges.items():
                for name, value in zip(names, values.tolist(), strict=True):
                    yield gauge, (*labels, name), value


def _books(board: Board) -> Iterator[Sample]:
    if board.books is None:
        return
    tops = []
    for book, summary in board.books.summaries():
        if summary.details.limit_use is not None:
            yield "book_limit_use_ratio", (book,), summary.details.limit_use
        if "/" not in book:
            tops.append(summary.details)
    yield "book_unpriced_positions", (), sum(details.unpriced.count for details in tops)
    yield "book_stale_exposure", (), sum(details.stale.exposure for details in tops)
    yield "book_proxied_exposure", (), sum(details.proxied.exposure for details in tops)
