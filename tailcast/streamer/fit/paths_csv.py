"""`paths.csv`: a row per series, model and fitted step, and a column per path."""

from collections.abc import Sequence
from typing import TextIO

import numpy as np

from tailcast.streamer.core.times import format_times
from tailcast.streamer.fit.run import Fitted
from tailcast.streamer.outputs.spreadsheet import number_cells, text_cell


def write_paths(file: TextIO, results: Sequence[Fitted]) -> None:
    paths = [fitted.paths for fitted in results]
    names = list(dict.fromkeys(name for lines in paths for name in lines))
    several = len({fitted.settings.name for fitted in results}) > 1
    file.write(",".join(["series", "model", "time", *map(text_cell, names), *["pipeline"] * several]) + "\n")
    for fitted, lines in zip(results, paths, strict=True):
        size = fitted.sample.end
        numbers = number_cells(np.column_stack([lines.get(name, np.full(size, np.nan)) for name in names]))
        start = f"{text_cell(fitted.series)},{text_cell(fitted.model.name)}"
        end = f",{text_cell(fitted.settings.name)}\n" if several else "\n"
        times = format_times(fitted.sample.time[:size])
        file.writelines(f"{start},{time},{cells}{end}" for time, cells in zip(times, numbers, strict=True))
