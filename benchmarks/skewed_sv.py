"""The bootstrap filter beside that of the `particles` package, and the time of a default `fit`."""

import subprocess
from functools import partial
from pathlib import Path

import numpy as np
from _peers import environment
from _timing import compare, seconds

from tailcast.models.kinds.skewed_sv.law import Drivers, SvLaw
from tailcast.models.kinds.skewed_sv.particles import particle_likelihood
from tests.harness.banks import study

STEPS, LAW = 174, SvLaw(0.108, 0.092, 0.02)

if __name__ == "__main__":
    programs = environment("particles", "particles")  # It needs an older numpy than tailcast does.
    x, noise = np.random.default_rng(0).standard_normal((2, STEPS))
    drivers = Drivers(np.exp(0.97 + 0.242 * x) * noise, 0.865 + 0.242 * x, 0.218 - 0.29 * x)
    np.save(programs.parent / "sample.npy", drivers)
    command = [
        programs / "python",
        Path(__file__).with_name("_particles_peer.py"),
        programs.parent / "sample.npy",
        *map(str, LAW),
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def peer(size: int) -> float:
            print(size, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        for size in (10_000, 1000):
            ours, theirs = partial(particle_likelihood, LAW, drivers, np.empty(size), False, 0, 1), peer(size)
            compare(f"a bootstrap filter of {size:,} particles", "`particles`", ours, partial(peer, size), pairs=7)
            print(f"  log-likelihoods {ours():.2f} and {theirs:.2f}")
    study("skewed-sv", {"predictors": ["x"], "draws": 200}, drivers.error)
    elapsed = seconds(lambda: study("skewed-sv", {"predictors": ["x"]}, drivers.error))
    print(f"a default fit on {STEPS} steps: {elapsed:.0f} s")
