"""Summaries and convergence diagnostics of Markov chains: split R-hat and effective sample size, on ranks."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats

_MOST_R_HAT = 1.05
_LEAST_EFFECTIVE = 100


def summarise_chains(names: Sequence[str], draws: Floats) -> tuple[dict[str, dict[str, float]], list[str]]:
    """`draws` is (chains, draws, parameters). Return each parameter's summary, and any warnings."""
    summaries, warnings = {}, []
    for name, chains in zip(names, np.moveaxis(draws, -1, 0), strict=True):
        r_hat, effective = convergence(chains)
        low, median, high = np.quantile(chains, [0.05, 0.5, 0.95]).tolist()
        summaries[name] = {
            "mean": float(chains.mean()),
            "sd": float(chains.std()),
            "q_0.05": low,
            "median": median,
            "q_0.95": high,
        }
        summaries[name] |= {"r_hat": r_hat, "effective_draws": effective}
        summaries[name] |= {f"q_{level}": float(np.quantile(chains, level)) for level in (0.16, 0.84)}
        if not (r_hat <= _MOST_R_HAT and effective >= _LEAST_EFFECTIVE):
            warnings.append(
                f"{name} has not converged (R-hat {r_hat:.2f}, {effective:.0f} effective draws); raise `draws`"
            )
    return summaries, warnings


def convergence(chains: Floats) -> tuple[float, float]:
    """Ranks make both defined for a posterior whose tail is too heavy to have a variance."""
    length = chains.shape[1] // 2
    _, position, counts = np.unique(chains[:, : 2 * length], return_inverse=True, return_counts=True)
    halves = special.ndtri((np.cumsum(counts) - counts / 2) / counts.sum())[position].reshape(-1, length)
    within = halves.var(axis=1, ddof=1).mean()
    if within < 1e-20:
        return np.inf, 1.0
    pooled = within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length) / pooled
    # Geyer's rule: sums of neighbouring pairs, while they are positive, made to fall.
    pairs = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(np.sqrt(pooled / within)), float(halves.size / max(2 * pairs[pairs > 0].sum() - 1, 0.5))
