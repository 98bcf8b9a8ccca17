"""The stage that accepts or rejects each observation, and turns its values into targets."""

import numpy as np

from tailcast.models.editions import FIRST_EDITION
from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.times import microseconds
from tailcast.streamer.engine import reasons, verdicts
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Accepted, Flow, Notice, Part, Stage
from tailcast.streamer.engine.transforms import TRANSFORMS


class Admission(Stage):
    """Keeps each series' last time and values, against which `verdicts` judges its next observation."""

    def __init__(self, settings: EngineSettings, refuses_gaps: bool = True) -> None:
        super().__init__(settings)
        self._fields = settings.value_fields
        self._table = verdicts.series_table(len(settings.target_fields), len(self._fields))
        by_column = [target for target in settings.target for _ in target.columns]
        self._rules = verdicts.Rules(
            transforms=np.array([TRANSFORMS[settings.transform_to_apply(target)] for target in by_column]),
            max_steps=np.array([target.max_step or np.inf for target in by_column]),
            max_gap=microseconds(settings.max_gap) if refuses_gaps else verdicts.LONGEST_GAP,
            suits_intraday=settings.edition > FIRST_EDITION,
        )
        if settings.bars:  # That stage has judged each trade, and counts them.
            unlimited = np.full(len(by_column), np.inf)
            self._rules = self._rules._replace(max_steps=unlimited, max_gap=verdicts.LONGEST_GAP)

    @property
    def series_state(self) -> verdicts.SeriesState:
        return verdicts.SeriesState(**self._table.state)

    def parts(self) -> dict[str, Part]:
        return {"series": self._table}

    def process(self, flow: Flow) -> None:
        if flow.side is not None:
            return
        observations = flow.observations
        admitted = verdicts.admit_all(flow.slot, observations, self._rules, self._table)
        verdict = admitted.verdict
        flow.rows = Accepted(
            verdict=verdict,
            slot=flow.slot,
            time=observations.time,
            since=admitted.last_time,
            step=admitted.step,
            targets=admitted.targets,
            values=observations.values,
        ).take(verdict <= verdicts.RESUME)
        rejections = reasons.rejections(observations, admitted, self._fields)
        if self.settings.bars:  # A bar is no record, and so cannot be a dead letter.
            flow.notices += [Notice("bad-bar", f"a bar is left out: {found.reason}") for found in rejections]
            return
        if flow.mark is not None or flow.ends_replacement:  # These rows were counted when they came.
            recent = [found for found in rejections if found.record > 0]
            flow.notices += [
                Notice("bad-row", f"a row of {found.series!r} is left out: {found.reason}") for found in recent
            ]
            return
        flow.rejections[:0] = rejections

        accepted = verdict <= verdicts.NO_STEP
        missing = np.isnan(observations.values[:, : len(self._rules.transforms)]).all(axis=1)
        flow.counts["accepted"] += int((accepted & ~missing).sum())
        flow.counts["missing"] += int((accepted & missing).sum())
        flow.counts["repeated"] += int((verdict == verdicts.REPEAT).sum())
        flow.counts["covered"] += int((verdict == verdicts.COVERED).sum())

    def end_history(self, slots: Ints) -> None:
        self._table.state["covered_until"][slots] = self._table.state["last_time"][slots]
