"""A mixture of normals: its distribution function, its tails, and a compression for very large ones."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel, lean_kernel

_ROOT_TWO = math.sqrt(2)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# A cell spans this share of a standard deviation in the mean, and 1 / 2^bits of an octave in the variance.
_CELL_WIDTH = 1 / 6
_CELL_BITS = 4
_NEGLIGIBLE = 1e-9


class Mixture(NamedTuple):
    """A mixture of normal distributions."""

    weight: Floats  # sums to one
    mean: Floats
    sd: Floats


@lean_kernel
def mixture_at(mixture: Mixture, x: float) -> tuple[float, float, float]:
    """The distribution function, the density, and the mean of max(x - y, 0)."""
    below = density = gap = 0.0
    for i, weight in enumerate(mixture.weight):
        z = (x - mixture.mean[i]) / mixture.sd[i]
        cdf, pdf = 0.5 * math.erfc(-z / _ROOT_TWO), math.exp(-0.5 * z * z) / _ROOT_TWO_PI
        below += weight * cdf
        density += weight * pdf / mixture.sd[i]
        gap += weight * mixture.sd[i] * max(z * cdf + pdf, 0.0)
    return min(below, 1.0), density, gap


@lean_kernel
def mixture_tails(mixture: Mixture, levels: Floats, normal: Floats, quantiles: Floats, shortfall: Floats) -> None:
    """Newton's method, inside the bracket that the components' own quantiles give. `normal` are those of N(0, 1)."""
    for j, level in enumerate(levels):
        low, high, x, scale = np.inf, -np.inf, 0.0, 0.0
        for i, weight in enumerate(mixture.weight):
            own = mixture.mean[i] + normal[j] * mixture.sd[i]
            low, high, x, scale = min(low, own), max(high, own), x + weight * own, scale + weight * mixture.sd[i]
        x, gap = min(max(x, low), high), 0.0
        for _ in range(200):
            below, density, gap = mixture_at(mixture, x)
            low, high = (x, high) if below < level else (low, x)
            move = (level - below) / density
            if abs(move) < 1e-6 * scale and abs(level - below) < 1e-6 * level:  # What is left is its square.
                x, gap = x + move, gap + move * (level + below) / 2
                break
            if not low < 0.5 * (low + high) < high:
                break
            x = x + move if low < x + move < high else 0.5 * (low + high)
        quantiles[j] = max(x, quantiles[j - 1]) if j else x
        shortfall[j] = x - max(gap, 0.0) / level


@kernel
def compress(weight: Floats, mean: Floats, variance: Floats, centre: float, spread: float, out: Mixture) -> int:
    """Write at most `len(out.weight)` components and return how many. `weight` sums to one.

    A small mixture is kept whole. In a large one, components of like mean and variance are merged into
    one with their joint mean and variance. `centre` and `spread` are the whole mixture's.
    """
    room = len(out.weight)
    if len(weight) <= room:
        for i in range(len(weight)):
            out.weight[i], out.mean[i], out.sd[i] = weight[i], mean[i], math.sqrt(variance[i])
        return len(weight)

    keys, bits, width = np.empty(256, np.int64), _CELL_BITS, _CELL_WIDTH
    slots = 4 * room  # `room` is a power of two.
    while True:
        table, owners, sums = np.full(slots, -1, np.int32), np.empty(room, np.int64), np.zeros((room, 3))
        size, least, per_spread = 0, _NEGLIGIBLE / len(weight), 1 / spread
        for start in range(0, len(weight), len(keys)):
            w, f, v = (
                weight[start : start + len(keys)],
                mean[start : start + len(keys)],
                variance[start : start + len(keys)],
            )
            for i in range(len(w)):
                offset = min(max((f[i] - centre) / (width * math.sqrt(v[i])), -5e5), 5e5)
                keys[i] = (np.float64(v[i] * per_spread).view(np.int64) >> (52 - bits) << 20) + int(offset + 5e5)
            for i in range(len(w)):
                if w[i] > least and size <= room:
                    at = (keys[i] * 0x2545F4914F6CDD1D >> 40) & (slots - 1)
                    while table[at] >= 0 and owners[table[at]] != keys[i]:
                        at = (at + 1) & (slots - 1)
                    if table[at] < 0:
                        size += 1
                        if size > room:
                            break
                        table[at], owners[size - 1] = size - 1, keys[i]
                    cell, away = table[at], f[i] - centre
                    sums[cell, 0] += w[i]
                    sums[cell, 1] += w[i] * away
                    sums[cell, 2] += w[i] * (v[i] + away * away)
        if size <= room:
            break
        bits, width = bits - 1, 2 * width
    for cell in range(size):
        total, away, square = sums[cell, 0], sums[cell, 1] / sums[cell, 0], sums[cell, 2] / sums[cell, 0]
        out.weight[cell], out.mean[cell] = total, centre + away
        out.sd[cell] = math.sqrt(max(square - away * away, 1e-15 * square))
    return size
