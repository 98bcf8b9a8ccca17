import numpy as np
import pytest

from tailcast.models.slots import SlotTable
from tailcast.streamer.engine import preprocessor
from tailcast.streamer.engine.stage import Stage
from tests.harness.engines import engine, published
from tests.harness.series import days, prices

ROWS = [(day, price, name) for day, price in zip(days(20), prices(20), strict=True) for name in "AB"]


class Counting(Stage):
    def __init__(self, settings):
        super().__init__(settings)
        self.table = SlotTable({"rows": 0})

    def parts(self):
        return {"counting": self.table}

    def process(self, flow):
        np.add.at(self.table.state["rows"], flow.slot, 1)


def test_a_new_stage_starts_empty_from_an_older_snapshot_and_is_stored_from_then_on(monkeypatch):
    expected, older = published(engine(), ROWS), engine()
    found = published(older, ROWS[:10])
    monkeypatch.setattr(preprocessor, "STAGES", [Counting, *preprocessor.STAGES])
    newer, restarted = engine(), engine()
    newer.restore(older.state())
    found += published(newer, ROWS[10:31])
    restarted.restore(newer.state())
    assert restarted.state()["counting/rows"].tolist() == [11, 10]
    assert found + published(restarted, ROWS[31:]) == expected


@pytest.mark.parametrize("lost", ["series/", "model:ewma/", "open:"])
def test_a_snapshot_without_a_part_that_every_release_stores_is_refused(lost):
    running = engine()
    published(running, ROWS)
    with pytest.raises(ValueError, match="do not fit"):
        engine().restore({key: array for key, array in running.state().items() if not key.startswith(lost)})
