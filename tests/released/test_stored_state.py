import shutil

import pytest

from tests.harness.command import read_jsonl
from tests.released.make import FOLDER, NAMES


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in NAMES])
def test_a_stored_snapshot_opens_and_goes_on_to_its_known_forecasts(tailcast, kind):
    shutil.copy(FOLDER / "prices.csv", ".")
    shutil.copytree(FOLDER / kind, ".", dirs_exist_ok=True)
    err = tailcast("run", "tailcast.toml", "--until-idle").err
    assert '"start": 0,' not in err, "the snapshot was passed over"
    expected, found = read_jsonl("expected.jsonl"), read_jsonl("out.jsonl")
    assert expected
    for (*key, quantiles), record in zip(expected, found, strict=True):
        assert [record[name] for name in ("series", "as_of", "step", "horizon")] == key
        # Not bit for bit, since they may have been made on another type of processor.
        assert record["quantiles"] == pytest.approx(quantiles, rel=1e-7)
