"""Charts of the draws of Markov chains."""

from collections.abc import Iterator, Sequence

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.models.study import Chart

_BINS, _TRACED, _LAGS = 50, 500, 100


def posterior_charts(names: Sequence[str], draws: Floats) -> Iterator[Chart]:
    """`draws` is (chains, draws, parameters). Each has its density and its traces, and all share a correlogram."""
    correlograms, lags = {}, np.arange(min(_LAGS, draws.shape[1] // 2) + 1.0)
    for name, chains in zip(names, np.moveaxis(draws, -1, 0), strict=True):
        if not np.ptp(chains):
            continue
        counts, edges = np.histogram(chains, _BINS, tuple(np.quantile(chains, [0.002, 0.998])))
        density, x = counts / (chains.size * np.diff(edges)), (edges[1:] + edges[:-1]) / 2
        lines, places = {"density": density}, {"density": x}
        for label, tail in (("68% set", 0.16), ("90% set", 0.05)):
            places[label] = np.quantile(chains, [tail, 1 - tail])
            lines[label] = np.full(2, tail * density.max())
        yield Chart(f"Posterior of {name}", lines, x=places, x_title=name)

        shown = np.arange(0, chains.shape[1], max(chains.shape[1] // _TRACED, 1))
        traces = {f"chain {number}": chain[shown] for number, chain in enumerate(chains, 1)}
        yield Chart(f"Draws of {name}", traces, x=dict.fromkeys(traces, shown.astype(np.float64)), x_title="draw")

        spectrum = np.abs(np.fft.rfft(chains - chains.mean(), 2 * chains.shape[1])) ** 2
        covariances = np.fft.irfft(spectrum).mean(axis=0)[: len(lags)]
        correlograms[name] = covariances / covariances[0]
    yield Chart("Autocorrelation of the draws", correlograms, x=dict.fromkeys(correlograms, lags), x_title="lag")
