"""A `local-level` step, score included, beside extending statsmodels' local level by one observation."""

import numpy as np
import statsmodels.api as sm
from _timing import compare

from tests.harness.banks import cut, make_bank, make_batch

STEPS, EXTENSIONS = 100_000, 300

if __name__ == "__main__":
    generator = np.random.default_rng(0)
    values = np.cumsum(generator.standard_normal(STEPS)) + 2 * generator.standard_normal(STEPS)
    bank = make_bank("local-level", {"parameters": {"noise_sd": 2, "level_sd": 1, "gain": 0.05}}, levels=(0.05,))
    batch = make_batch(bank, values)
    bank.advance(cut(batch, slice(100)))

    def extend() -> None:
        results = sm.tsa.UnobservedComponents(values[:100], "local level").filter([4.0, 1.0])
        for t in range(100, 100 + EXTENSIONS):
            results = results.extend(values[t : t + 1])

    compare(
        "a `local-level` step", "statsmodels' `extend`", lambda: bank.advance(batch), extend, scale=STEPS / EXTENSIONS
    )
