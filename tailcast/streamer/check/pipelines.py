"""A pipeline's inputs, state and outputs. Nothing is claimed, committed or written, so a daemon may be running."""

import os
from collections import defaultdict
from contextlib import closing
from itertools import islice
from pathlib import Path

from tailcast.state_store.folder import pipeline_folder
from tailcast.streamer.check.findings import Findings, guarded, passed, warning
from tailcast.streamer.config.endpoints import Endpoint
from tailcast.streamer.config.schema import BookPipeline, Config, Pipeline
from tailcast.streamer.core.errors import DeniedError, TailcastError, UnavailableError, UsageError, brief
from tailcast.streamer.daemon.compatibility import compare, refuse_changes
from tailcast.streamer.daemon.editions import as_built, newer_defaults, stored_settings
from tailcast.streamer.daemon.inventory import in_folder, in_mirror, newest
from tailcast.streamer.daemon.revisions import Revisions
from tailcast.streamer.daemon.snapshots import is_usable
from tailcast.streamer.history import TrainingHistory
from tailcast.streamer.sniffing.intent import FirstValues, settings_warnings
from tailcast.streamer.transport.endpoints import committed_positions, open_prices, open_sides, open_source
from tailcast.streamer.transport.interfaces import Source

_BATCHES_JUDGED = 30


def check_pipeline(config: Config, pipeline: Pipeline, broker_answers: bool) -> Findings:
    sound, partitions = True, list[int]()
    yield from map(warning, settings_warnings(pipeline))
    checks = [_check_history(pipeline)]
    if broker_answers or not any(end.topic for end in (pipeline.output, *pipeline.inputs_read)):
        checks += [_check_sides(config, pipeline), _check_input_and_state(config, pipeline, partitions)]
    for finding in (finding for check in checks for finding in guarded(check)):
        sound = sound and not finding.exit_code
        yield finding
    if pipeline.output.file:
        yield from guarded(check_writable("output file", pipeline.output.file))
    elif broker_answers and config.kafka:
        from tailcast.streamer.check.topics import check_outputs

        yield from guarded(check_outputs(config.kafka, pipeline, len(partitions) if sound else None))


def check_writable(what: str, path: Path, folder: bool = False) -> Findings:
    nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    if nearest.is_dir() != (folder or nearest != path):
        raise UsageError(f"the {what} {path} cannot be made, since {nearest} is in the way; choose another")
    if not os.access(nearest, os.W_OK):
        raise TailcastError(f"the {what} {path} cannot be written; make {nearest} writable")
    yield passed(f"{what} {path} can be written")


def _check_history(pipeline: Pipeline) -> Findings:
    if pipeline.history:
        yield passed(f"history {pipeline.history} has {len(TrainingHistory(pipeline).series)} series")


def _check_sides(config: Config, pipeline: Pipeline) -> Findings:
    if isinstance(pipeline, BookPipeline):
        with closing(open_prices(config, pipeline)) as prices:
            yield from _check_source(config, "prices", pipeline.prices, prices)
        return
    with open_sides(config, pipeline) as sources:
        for side, source in zip(pipeline.side, sources, strict=True):
            yield from _check_source(config, "side input", side, source)


def _check_input_and_state(config: Config, pipeline: Pipeline, partitions: list[int]) -> Findings:
    with closing(open_source(config, pipeline)) as source:
        partitions += source.partitions
        yield from _check_source(config, "positions" if pipeline.books else "input", pipeline.input, source)
        yield from _check_values(pipeline, source)
        yield from _check_state(config, pipeline, source)


def _check_values(pipeline: Pipeline, source: Source) -> Findings:
    """Whether the first values are what the target's transform takes them for."""
    first_values = FirstValues(pipeline)
    for partition in source.partitions:
        for chunk in islice(source.replay(partition, source.origin(partition, None), None), _BATCHES_JUDGED):
            yield from map(warning, first_values.add(chunk.observations))
            if first_values.is_done:
                return
    yield from map(warning, first_values.finish())


def _check_source(config: Config, what: str, endpoint: Endpoint, source: Source) -> Findings:
    """The first batch of each partition is read as the daemon would read it."""
    count = len(source.partitions)
    read = 0
    rejected = []
    homes: dict[str, set[int]] = defaultdict(set)
    for partition in set(source.partitions).difference(source.offline()):
        chunks = source.replay(partition, source.origin(partition, None), None)
        if chunk := next((chunk for chunk in chunks if len(chunk.records.data)), None):
            read += len(chunk.records.data)
            rejected += [f"{chunk.records.describe(r.record)}: {r.reason}" for r in chunk.rejections]
            for series in set(chunk.observations.series):
                homes[series].add(partition)
    name = f"{what} {endpoint.file or repr(endpoint.topic)}" + f", of {count} partitions," * (count > 1)
    if read and len(rejected) == read:
        raise UsageError(f"{name} has no usable record among its first {read}. {rejected[0]}")
    if rejected:
        yield warning(f"{name} has {len(rejected)} dead letters among its first {read} records. {rejected[0]}")
    else:
        yield passed(f"{name} can be read" if read else f"{name} is empty so far")
    if split := sorted(series for series, partitions in homes.items() if len(partitions) > 1):
        yield warning(
            f"{name} has {len(split)} series on more than one partition, such as {brief(split[0])}. Their later "
            "partitions' records are dead letters; give every producer the same partitioner"
        )
    if config.kafka and endpoint.topic:
        from tailcast.streamer.check.topics import check_input_topic

        yield from check_input_topic(config.kafka, endpoint.topic, config.snapshot_seconds)


def _check_state(config: Config, pipeline: Pipeline, source: Source) -> Findings:
    entries = in_folder(pipeline_folder(config.state, pipeline.name, create=False))
    mirrored = None
    try:
        mirrored = list(in_mirror(config, pipeline))
        entries += mirrored
    except (DeniedError, UnavailableError) as error:
        yield warning(f"could not check the mirrored snapshots: {error}")
    for entry in entries:
        if entry.from_later_release:
            raise TailcastError(f"{entry.place} is from a later release: {entry.fault}. Upgrade tailcast")
        if entry.fault:
            yield warning(f"{entry.place} cannot be used: {entry.fault}")
    committed = committed_positions(config, pipeline)  # After the snapshots, or a running daemon's would seem ahead.
    if not committed and not entries:
        yield passed("the pipeline has not run yet")
    for partition in source.partitions:
        own = [entry for entry in entries if not entry.fault and entry.manifest["partition"] == partition]
        if partition not in committed:
            if own:
                source.verify(partition, own[0].position)
                raise TailcastError(
                    f"partition {partition} has a snapshot, and no record of what it has published; "
                    "`tailcast run` gives the cure"
                )
            continue
        end = committed[partition]
        revisions = Revisions.of(end)
        source.verify(partition, end)
        start = origin = revisions.start or source.origin(partition, end)
        for entry in newest([entry for entry in own if is_usable(entry.position, end)]):
            start = entry.position
            trained_since = list(revisions.trained_after(Revisions.of(start).revision))
            built = as_built(pipeline, stored_settings(entry.manifest), trained_since)
            found = compare(entry.manifest, built)
            if advice := newer_defaults(pipeline, built):
                yield warning(f"partition {partition}: {advice}")
            refuse_changes(pipeline.name, found, trained_since)
            if found.removed:
                yield warning(f"partition {partition} will drop the state of {', '.join(found.removed)}")
        if pipeline.input.topic and (first := source.origin(partition, None).offset) > start.offset:
            from tailcast.streamer.transport.kafka.source import retention_error

            raise retention_error(pipeline.input.topic, partition, start.offset, first)
        if config.kafka and config.kafka.mirror and pipeline.input.topic and pipeline.output.topic:
            copies = [e.position for e in mirrored or () if e in own and is_usable(e.position, end)]
            if mirrored is not None and first > max(position.offset for position in (origin, *copies)):
                yield warning(
                    f"partition {partition} can recover from this machine's disk alone: the input no longer reaches "
                    "back to its mirrored snapshot. Run the daemon here and stop it cleanly, to mirror the state"
                )
        yield passed(f"partition {partition} is committed to offset {end.offset}, and recovers from {start.offset}")
