from hypothesis import given, settings

from tailcast.streamer.inputs.fields import AmbiguityError
from tests.harness.exports import survey
from tests.harness.forms import written_series


def read(file, **options):
    found = survey(file.content, file.name, **options)
    assert found.rejections == []
    ordered = sorted(found.series, key=lambda series: series.name.casefold())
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
