"""Random numbers inside kernels. A stream is a counter, started from a seed and a step and nothing else."""

import math

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Floats, inlined, kernel

Stream = NDArray[np.uint64]

_LAYERS = 128
_TAIL = 3.442619855899
_AREA = 9.91256303526217e-3


def _ziggurat() -> Floats:
    """The right edges of boxes of equal area that cover a normal density (Marsaglia and Tsang, 2000), widest first."""
    edges = [_AREA / math.exp(-0.5 * _TAIL**2), _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat()


@inlined
def _mix(z: np.uint64) -> np.uint64:
    """SplitMix64's scrambler."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def new_stream(seed: int, step: int) -> Stream:
    return np.full(1, _mix(_mix(np.uint64(seed) + np.uint64(1)) + np.uint64(step)), np.uint64)


@inlined
def _bits(stream: Stream) -> int:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64(_mix(stream[0])))


@inlined
def uniform(stream: Stream) -> float:
    """Strictly between 0 and 1."""
    return 0.5 + ((_bits(stream) >> 12) + 0.5) * 2.0**-52


@inlined
def normal(stream: Stream) -> float:
    while True:
        bits = _bits(stream)
        layer = bits & (_LAYERS - 1)
        x = (bits >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        if layer == 0:
            while True:
                beyond = -math.log(uniform(stream)) / _TAIL
                if -2 * math.log(uniform(stream)) > beyond * beyond:
                    return math.copysign(_TAIL + beyond, x)
        low, high = math.exp(-0.5 * _EDGES[layer] ** 2), math.exp(-0.5 * _EDGES[layer + 1] ** 2)
        if low + uniform(stream) * (high - low) < math.exp(-0.5 * x * x):
            return x
