from dataclasses import replace
from unittest.mock import patch

from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tailcast.streamer.core.fields import AmbiguityError, ReadOptions
from tailcast.streamer.sniffing.following import runs_newest_first
from tailcast.streamer.transport.files import line_reading
from tailcast.streamer.transport.files.source import FileSource
from tests.harness.exports import survey
from tests.harness.forms import written_series


def read(file, **options):
    found = survey(file.content, file.name, **options)
    assert found.rejections == []
    ordered = sorted(found.series, key=lambda series: series.name.strip().casefold())
    return [list(zip(series.time.tolist(), series.values.tolist(), strict=True)) for series in ordered]


@settings(max_examples=200)
@given(written_series())
def test_any_form_gives_the_same_numbers_or_names_the_option_that_does(file):
    options = {}
    for _ in range(len(file.options) + 1):
        try:
            assert read(file, **options) == file.expected
            return
        except AmbiguityError as error:
            named = {k: v for k, v in file.options.items() if f"--{k.replace('_', '-')} {v}" in str(error)}
            assert named.keys() - options.keys(), error
            options |= named


@settings(max_examples=40)
@given(written_series().filter(lambda file: file.name.endswith((".csv", ".jsonl"))), st.sampled_from([1, 7, 2000]))
def test_a_followed_file_gives_the_same_rows_in_batches_of_any_size(tmp_path_factory, file, batch):
    (path := tmp_path_factory.getbasetemp() / file.name).write_bytes(file.content)
    column = survey(file.content, file.name, **file.options).columns[0]
    assume(not runs_newest_first(column.as_written))
    source = FileSource(path, replace(column.fields, reading=ReadOptions(**file.options)))
    with patch.object(line_reading, "BATCH_RECORDS", batch):
        found = [chunk.observations for chunk in source.replay(0, source.origin(0, None), None)]

    def rows(parts):
        return [row for part in parts for row in zip(part.series, part.time, map(bytes, part.values), strict=True)]

    assert rows(found) == rows([column.as_written])
