"""The plots of one series. A long line is thinned to a number of points, keeping its extremes and its breaches."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from tailcast.models.columns import percent_name
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.density import density_curve
from tailcast.models.validation.losses import breach_probability, breached
from tailcast.streamer.backtest.comparisons import Comparison, comparisons
from tailcast.streamer.backtest.outcome_store import Rows
from tailcast.streamer.backtest.report.clock import Clock
from tailcast.streamer.backtest.scorecard import FAN_LEVELS, Scorecard, Subject
from tailcast.streamer.pages import colours
from tailcast.streamer.pages.rendering import Chart, chart, rounded, trace

_FAN_OUTCOMES, _PATH_POINTS = 250, 1_000
_PIT_BINS = 20
_TAIL = 0.1  # Nearer the median, a breach is no event.


class Figures:
    """Builds the report's charts for one subject."""

    def __init__(self, subject: Subject, points: int) -> None:
        self._subject, self._points, self._levels = subject, points, subject.settings.levels
        self._rows = [scorecard.rows(subject.slot) for scorecard in subject.scorecards]
        self._scored = [
            (scorecard, rows) for scorecard, rows in zip(subject.scorecards, self._rows, strict=True) if len(rows)
        ]
        self._clock = Clock(subject, max(self._rows, key=len)["time"])
        target = subject.settings.target[subject.target]
        named = [card.model for card in subject.scorecards] + [m for card in subject.scorecards for m in card.members]
        self._colours = dict(zip(dict.fromkeys(named), cycle(colours.MODELS)))
        """A model or a member has the same one in every chart."""
        self._units = {"tickformat": ".2~%", "hoverformat": ".2%"} if target.transform.endswith("-return") else {}

    def wide(self) -> list[Chart]:
        return [figure for scored in self._scored for figure in (self._breaches(*scored), self._fan(*scored))]

    def narrow(self) -> list[Chart]:
        compared = [
            self._cumulative(c) for c in comparisons(self._subject, self._rows) if c.score in ("pinball_loss", "crps")
        ]
        own = [figure for scored in self._scored for figure in self._details(*scored)]
        return [*compared, *self._pits(), *self._densities(), *own]

    def _breaches(self, scorecard: Scorecard, rows: Rows) -> Chart:
        actual, hits = rows["actual"], breached(rows["actual"], rows["quantiles"], np.array(self._levels))
        chances = [round(breach_probability(level), 12) for level in self._levels]
        rarest_first = np.argsort(chances, kind="stable").tolist()
        shown = rarest_first[:1] + [
            j for j in rarest_first[1:] if chances[j] <= _TAIL and hits[:, j].sum() <= self._points
        ]
        marked = np.flatnonzero(hits[:, shown].any(axis=1))
        at = np.union1d(_extremes(actual, self._points), marked[_evenly(len(marked), 2 * self._points)])
        size = 3 if len(at) > 400 else 5
        traces = [trace("outcome", actual[at], mode="markers", marker={"size": size, "color": colours.MANY_OUTCOMES})]
        markers, counted = [], np.zeros(len(at), np.bool_)
        for k, j in enumerate(shown):
            name, new = percent_name(self._levels[j]), at[hits[at, j] & ~counted]
            counted |= hits[at, j]
            line = {"color": colours.FORECASTS[min(k, 2)], "width": 1 if len(at) > 400 else 1.4, **self._clock.step}
            traces.append(trace(f"{name} quantile", rows["quantiles"][at, j], line=line))
            marker = {"size": size + (3 if k == 0 else 1.5), "color": colours.BREACHES[min(k, 2)]}
            markers.append(
                trace(f"breach of {name}", actual[new], self._clock.x(rows["time"][new]), mode="markers", marker=marker)
            )
        against = "value at risk" if self._subject.is_return else "the forecast quantiles"
        title = f"{scorecard.model}: outcomes against {against}"
        note = self._clock.span + "The lines are signed: minus the value at risk. " * self._subject.is_return
        note += f"Of {len(rows):,} outcomes, {len(at):,} are drawn: the extremes and the breaches." * (
            len(at) < len(rows)
        )
        return chart(
            title, traces + markers, self._clock.x(rows["time"][at]), note, xaxis=self._clock.axis, yaxis=self._units
        )

    def _fan(self, scorecard: Scorecard, rows: Rows) -> Chart:
        count, rows = len(rows), rows[-min(_FAN_OUTCOMES, self._points // 2) :]
        has_fan = rows["fan"].shape[1] > 0
        levels, quantiles = (FAN_LEVELS, rows["fan"]) if has_fan else (self._levels, rows["quantiles"])
        traces = []
        for j, level in enumerate(levels):
            band = {"fill": "tonexty", "fillcolor": colours.band(levels[j - 1], level)} if j else {}
            line = {
                "width": 1.2 if level == 0.5 or not has_fan else 0,
                "color": colours.FORECASTS[0],
                **self._clock.step,
            }
            traces.append(
                trace(f"{percent_name(level)} quantile", quantiles[:, j], line=line, showlegend=False, **band)
            )
        traces.append(
            trace(
                "outcome",
                rows["actual"],
                mode="markers",
                marker={"size": 4.5, "color": colours.OUTCOME},
                showlegend=False,
            )
        )
        note = (
            "The median, and bands that should hold 50%, 90% and 98% of outcomes." if has_fan else "The model's levels."
        )
        note += f" The latest {len(rows)} outcomes." * (len(rows) < count)
        return chart(
            f"{scorecard.model}: fan chart",
            traces,
            self._clock.x(rows["time"]),
            note,
            xaxis=self._clock.axis,
            yaxis=self._units,
        )

    def _cumulative(self, comparison: Comparison) -> Chart:
        (reference, base), *others = comparison.losses.items()
        at = _evenly(len(base), min(self._points // 2, _PATH_POINTS))
        lines = {model.removeprefix(f"{reference}/"): np.cumsum(loss - base)[at] for model, loss in others}
        traces = [trace(model, line, line={"color": self._colours.get(model)}) for model, line in lines.items()]
        name = "CRPS" if comparison.level is None else f"pinball loss at {percent_name(comparison.level)}"
        note = f"Less that of {reference}. A line rises while its model does worse."
        return chart(f"Cumulative {name}", traces, self._clock.x(comparison.time[at]), note, xaxis=self._clock.axis)

    def _pits(self) -> Iterator[Chart]:
        for scorecard, rows in self._scored:
            if len(pit := rows["pit"][~np.isnan(rows["pit"])]):
                bins = _PIT_BINS if len(pit) >= 20 * _PIT_BINS else _PIT_BINS // 2
                heights, edges = np.histogram(pit, bins, (0, 1), density=True)
                chance = 1.96 * np.sqrt((bins - 1) * self._subject.horizon / len(pit))
                traces = [
                    trace(
                        "share over even",
                        heights,
                        rounded(edges[1:] - 0.5 / bins),
                        type="bar",
                        marker={"color": colours.FORECASTS[1]},
                    )
                ]
                traces += [
                    trace(
                        "even",
                        np.full(2, max(1 + side * chance, 0)),
                        [0, 1],
                        line={"color": colours.OUTCOME, "width": 1, "dash": "dot" if side else "solid"},
                    )
                    for side in (-1, 0, 1)
                ]
                note = "Flat if the forecasts are right, with 95% of bars between the dots."
                hidden = [own | {"showlegend": False} for own in traces]
                yield chart(f"{scorecard.model}: PIT histogram", hidden, None, note, xaxis={"range": [0, 1]})

    def _densities(self) -> Iterator[Chart]:
        traces = [
            trace(scorecard.model, curve[1], rounded(curve[0]), line={"color": self._colours[scorecard.model]})
            for scorecard in self._subject.scorecards
            if (latest := scorecard.latest.get(self._subject.slot))
            and (curve := density_curve(scorecard.knots, latest.distribution[0], min(self._points // 2, 160)))
        ]
        if traces:
            axes: dict[str, Any] = {"xaxis": self._units, "yaxis": {"rangemode": "tozero", "showticklabels": False}}
            yield chart("The latest forecast", traces, None, "Its density. The outcome is still open.", **axes)

    def _details(self, scorecard: Scorecard, rows: Rows) -> Iterator[Chart]:
        at = _evenly(len(rows), min(self._points // 2, _PATH_POINTS))
        columns, time = iter(rows["details"][at].T), self._clock.x(rows["time"][at])
        for title, names in scorecard.charts.items():
            paths = {label: next(columns) for label in _labels(names)}
            if any(np.isfinite(path).any() for path in paths.values()):
                traces = [trace(label, path, showlegend=len(names) > 1) for label, path in paths.items()]
                for own, member in zip(traces, paths, strict=True) if names[0][0] == "weights" else ():
                    own |= {"stackgroup": "all", "line": {"width": 0, "color": self._colours.get(member)}}
                yield chart(f"{scorecard.model}: {title}", traces, time, xaxis=self._clock.axis)


def _labels(names: Sequence[tuple[str, ...]]) -> list[str]:
    """The parts of each name that tell it from the others."""
    if names[0][0] == "multiplier":
        return [percent_name(float(level)) for _, level in names]
    differing = [k for k, parts in enumerate(zip(*names, strict=False)) if len(set(parts)) > 1] or [-1]
    labels = [" ".join(name[k] for k in differing).replace("_entropy", "") for name in names]
    return [f"horizon {label}" for label in labels] if names[0][0] == "outlook" and 1 in differing else labels


def _evenly(size: int, most: int) -> Ints:
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.int64)


def _extremes(values: Floats, most: int) -> Ints:
    """The lowest and the highest of each stretch."""
    if len(values) <= most:
        return np.arange(len(values))
    stretch = -(-2 * len(values) // most)
    table = np.pad(values, (0, -len(values) % stretch), mode="edge").reshape(-1, stretch)
    starts = stretch * np.arange(len(table))
    return np.concatenate([starts + table.argmin(axis=1), starts + table.argmax(axis=1)])
