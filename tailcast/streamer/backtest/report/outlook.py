"""The plots of one series that span its horizons: the latest fan, and how a period's forecast moved with the news."""

from collections.abc import Iterator, Sequence

import numpy as np

from tailcast.models.columns import percent_name
from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.backtest.scorecard import FAN_LEVELS, Scorecard, Subject
from tailcast.streamer.engine.open_forecasts import Issued
from tailcast.streamer.pages.colours import FORECAST, OUTCOME, band
from tailcast.streamer.pages.rendering import Chart, Trace, chart, time_axis, trace

_PAST_OUTCOMES = 12


def outlook_charts(by_horizon: Sequence[Subject]) -> Iterator[Chart]:
    """The subjects are one series' and one target's, nearest first."""
    for scorecard in by_horizon[0].scorecards:
        cards = {own.horizon: card for own in by_horizon for card in own.scorecards if card.model == scorecard.model}
        if len(cards) > 1:
            yield from _fan(by_horizon[0], cards)
        yield from _news(by_horizon[0], cards)


def _fan(subject: Subject, cards: dict[int, Scorecard]) -> Iterator[Chart]:
    latest = {horizon: card.latest[subject.slot] for horizon, card in cards.items() if subject.slot in card.latest}
    if len(latest) < 2:
        return
    card, first = cards[subject.horizon], next(iter(latest.values()))
    traces = _bands(subject, card, list(latest.values()), list(latest))
    target = subject.settings.target[subject.target]
    if subject.horizon == 1 and (target.average or not target.quantity.cumulative):
        past = card.rows(subject.slot)
        past = past[np.unique(past["time"], return_index=True)[1]][-_PAST_OUTCOMES:]
        steps = list(range(1 - len(past), 1))
        traces.append(trace("outcome", past["actual"], steps, mode="lines+markers", line={"color": OUTCOME}))
    note = f"As of {time_axis(first.as_of)[0]}. " + _legend(card)
    note += " Each horizon is the mean of the periods up to it." * bool(target.average)
    units = {"tickformat": ".2~%"} if target.transform.endswith("-return") else {}
    yield chart(f"{card.model}: the outlook", traces, None, note, xaxis={"title": {"text": "steps ahead"}}, yaxis=units)


def _news(subject: Subject, cards: dict[int, Scorecard]) -> Iterator[Chart]:
    """For the period with the lowest outcome, and for the next one."""
    if subject.settings.target[subject.target].quantity.cumulative:  # Other horizons are forecasts of something else.
        cards = {subject.horizon: cards[subject.horizon]}
    card = cards[subject.horizon]
    trails = {horizon: list(own.trails.get(subject.slot, ())) for horizon, own in cards.items()}
    periods = np.unique([issued.as_of[0] for issued in trails[subject.horizon]])
    rows = card.rows(subject.slot)
    rows = rows[np.isin(rows["time"], periods[max(cards) :])]
    chosen = [(len(periods) - 1 + subject.horizon, "the next period", np.nan)] if len(periods) else []
    if len(rows):
        worst = rows[rows["actual"].argmin()]
        name = f"{time_axis(np.array([worst['time']]))[0]}, the lowest outcome"
        chosen.append((int(np.searchsorted(periods, worst["time"])), name, worst["actual"]))
    for place, name, actual in chosen:
        made_at = {horizon: periods[place - horizon] for horizon in cards if 0 <= place - horizon < len(periods)}
        found = [issued for horizon, as_of in made_at.items() for issued in trails[horizon] if issued.as_of[0] == as_of]
        found.sort(key=lambda issued: (issued.known_at[0], issued.as_of[0]))
        if len(found) > 1:
            times = time_axis(np.array([issued.known_at[0] for issued in found]))
            traces = _bands(subject, card, found, times, "hv")
            if not np.isnan(actual):
                line = {"color": OUTCOME, "dash": "dot"}
                traces.append(trace("outcome", np.full(2, actual), [times[0], times[-1]], mode="lines", line=line))
            note = "Each forecast of it, at the time when its newest input was published. " + _legend(card)
            yield chart(f"{card.model}: the forecast for {name}", traces, None, note)


def _bands(
    subject: Subject, card: Scorecard, forecasts: Sequence[Issued], x: Sequence[object], shape: str = "linear"
) -> list[Trace]:
    has_fan = len(card.knots) > 0
    levels = FAN_LEVELS if has_fan else subject.settings.levels
    quantiles: Floats = np.vstack([card.fan(issued) if has_fan else issued.quantiles for issued in forecasts])
    traces = []
    for j, level in enumerate(levels):
        fill = {"fill": "tonexty", "fillcolor": band(levels[j - 1], level)} if j else {}
        line = {"width": 1.4 if level == 0.5 or not has_fan else 0, "color": FORECAST, "shape": shape}
        style = {"mode": "lines", "line": line, "showlegend": False, **fill}
        traces.append(trace(f"{percent_name(level)} quantile", quantiles[:, j], x, **style))
    return traces


def _legend(card: Scorecard) -> str:
    return "The median, and bands that should hold 50%, 90% and 98%." if len(card.knots) else "The model's levels."
