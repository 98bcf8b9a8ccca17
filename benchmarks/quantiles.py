"""The quantile filter beside re-solving a window, and the CAViaR search beside the same search from scipy."""

import numpy as np
from _timing import compare, seconds
from scipy import optimize

from tailcast.models.kinds.caviar import fitting
from tailcast.models.kinds.caviar.options import CaviarOptions
from tailcast.models.kinds.caviar.recursions import CaviarProblem
from tailcast.models.numerics import simplex_search as simplex
from tailcast.models.numerics.scale import robust_scale
from tests.harness.banks import cut, make_bank, make_batch
from tests.harness.brute_force import solve
from tests.harness.series import returns

LEVEL, Q, BLOCK = 0.05, 0.008, 100_000


def filter_step() -> None:
    values = 100 * returns(10 * BLOCK)
    bank = make_bank("tv-quantile", {"q": Q}, levels=(LEVEL,))
    batch = make_batch(bank, values)
    blocks = [cut(batch, slice(start, start + BLOCK)) for start in range(0, len(values), BLOCK)]
    compare(
        "a `tv-quantile` step",
        "Clarabel on a 500-point window",
        lambda: bank.advance(blocks[0]),
        lambda: [solve(values[start : start + 500], LEVEL, Q) for start in range(20)],
        scale=BLOCK / 20,
    )
    bank = make_bank("tv-quantile", {"q": Q}, levels=(LEVEL,))
    costs = [1e9 * seconds(lambda block=block: bank.advance(block)) / BLOCK for block in blocks]
    print(f"  nanoseconds a step, in each tenth of a million: {', '.join(f'{cost:.0f}' for cost in costs)}")


def scipy_search(problem: CaviarProblem) -> float:
    """The same starts, simplexes, restarts and tolerance, over a plain Python recursion."""
    values, tau = problem.values.tolist(), problem.level

    def loss(x: np.ndarray) -> float:
        intercept, persistence, rise, fall = x.tolist()
        if not 0 <= persistence <= 0.9999:
            return np.inf
        quantile, total = problem.first, 0.0
        for y in values:
            total += (y - quantile) * (tau - 1 if y < quantile else tau)
            quantile = intercept + persistence * quantile + (rise * y if y > 0 else -fall * y)
        return total / len(values)

    count, polished = fitting.COLD_SEARCH
    starts, found = fitting.starting_points(problem, count), []
    for x in [starts[0], *sorted(starts[1:], key=loss)[:polished]]:
        value = loss(x)
        for _ in range(simplex.RESTARTS):
            steps = np.copysign(np.maximum(simplex.FIRST_STEP * np.abs(x), simplex.LEAST_STEP), x)
            settings = {"maxiter": simplex.MOST_STEPS, "fatol": simplex.TOLERANCE, "xatol": np.inf}
            settings["initial_simplex"] = np.vstack([x - np.diag(steps), x])
            result = optimize.minimize(loss, x, method="Nelder-Mead", options=settings)
            x, before, value = result.x, value, result.fun
            if not value < before - 10 * simplex.TOLERANCE:
                break
        found.append(value)
    return min(found)


def caviar_fit() -> None:
    options, values = CaviarOptions(), 100 * returns(2892)
    problem = fitting.pose(values, LEVEL, options)
    standard = fitting.standardised(problem, options, robust_scale(values))
    compare(
        "a cold `caviar` fit",
        "scipy's simplex",
        lambda: fitting.fit(problem, options, None),
        lambda: scipy_search(standard),
    )
    count, polished = fitting.COLD_SEARCH
    _, ours = fitting.recursions.search(fitting.starting_points(standard, count), polished, standard)
    print(f"  check loss over scipy's: {ours / scipy_search(standard):.6f}")


if __name__ == "__main__":
    filter_step()
    caviar_fit()
