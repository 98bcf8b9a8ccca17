"""The dynamic quantile statistic, and its distribution by simulation.

The statistic is the explained sum of squares of a regression of each breach on a constant, the forecast and the
previous breaches. Breaches are rare, so a sample is held as the places of its breaches.
"""

import math

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel

# A simulation stops once this many samples have exceeded the statistic (Besag and Clifford, 1991).
_ENOUGH_EXCEEDED = 100
_COLLINEAR = 1e-10


@kernel
def explained(places: Ints, forecast: Floats, squares: float, chance: float, room: Floats) -> tuple[float, int]:
    """The statistic, and the rank of its regressors.

    `forecast` is centred, with zeros for the first rows, which only supply lags. `squares` is its sum of squares.
    `room` is square, with a row for the constant, the forecast, each lag and the breach itself.
    """
    target = len(room) - 1
    lags = target - 2
    size = len(forecast)
    for i in range(len(room)):
        for j in range(len(room)):
            room[i, j] = 0.0
    room[0, 0] = size - lags
    room[1, 1] = squares
    # The upper triangle of the cross products, with a 0-or-1 breach in the last column.
    for i in range(len(places)):
        for lag in range(lags + 1):
            row = places[i] + lag
            if row < lags or row >= size:
                continue
            column = 1 + lag if lag else target
            room[0, column] += 1
            room[1, column] += forecast[row]
            room[column, column] += 1
            earlier = i - 1
            while earlier >= 0 and row - places[earlier] <= lags:
                other = 1 + row - places[earlier]
                room[min(column, other), max(column, other)] += 1
                earlier -= 1
    for i in range(target):
        room[i, target] -= chance * room[0, i]

    total = 0.0
    rank = 0
    for i in range(target):
        if room[i, i] <= _COLLINEAR * size:
            continue
        rank += 1
        total += room[i, target] ** 2 / room[i, i]
        for j in range(i + 1, target):
            for k in range(j, target + 1):
                room[j, k] -= room[i, j] * room[i, k] / room[i, i]
    return total / (chance * (1 - chance)), rank


@kernel
def simulated_p_value(
    statistic: float, forecast: Floats, squares: float, chance: float, room: Floats, most: int
) -> float:
    """The share of up to `most` samples of independent breaches whose statistic is as large. The seed is fixed."""
    places = np.empty(len(forecast), np.int64)
    per_step = math.log1p(-chance)
    state = np.uint64(0x9E3779B97F4A7C15)
    exceeded = 0
    for sample in range(1, most + 1):
        count = 0
        place = -1
        while True:
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            uniform = (float(state >> np.uint64(12)) + 0.5) / 2.0**52
            place += 1 + int(math.log(uniform) / per_step)
            if place >= len(forecast):
                break
            places[count] = place
            count += 1
        exceeded += explained(places[:count], forecast, squares, chance, room)[0] >= statistic - 1e-9
        if exceeded == _ENOUGH_EXCEEDED:
            return exceeded / sample
    return (exceeded + 1) / (most + 1)
