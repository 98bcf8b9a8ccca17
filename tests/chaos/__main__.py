"""A soak: three brokers and two workers, one on each driver, under a steady input and a seeded run of random faults."""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path
from signal import SIGKILL

from deploy.broker.local_broker import BrokerError
from tests.chaos.faults import FAULTS, plan
from tests.chaos.judge import judge
from tests.chaos.rig import MODELS, Rig, side_input
from tests.harness.cluster import ThreeBrokers
from tests.harness.topics import Topics, values
from tests.harness.unbroken import unbroken_records


def soak(folder, seed, faults, series):
    chance, struck, started = random.Random(seed), Counter(), time.monotonic()
    with ExitStack() as stack:
        cluster = ThreeBrokers(folder)
        stack.callback(cluster.stop, SIGKILL)
        cluster.start()
        topics = stack.enter_context(Topics(cluster.address, replication=3))
        rig = stack.enter_context(closing(Rig(folder, cluster, topics, series, seed)))
        rig.start()
        for number, name in enumerate(plan(chance, faults), 1):
            worker = chance.choice(rig.workers)
            print(f"{time.monotonic() - started:5.0f} s  {number:3}  {worker.name}: {name}", file=sys.stderr)
            FAULTS[name][0](rig, worker, random.Random(chance.random()))
            struck[name] += 1
            rig.raise_if_any_ended()
            if chance.random() < 0.5:  # Otherwise the next one falls into this one's aftermath.
                rig.wait_for_progress()
        rig.finish()
        side = "date,x\n" + "".join(f"{date},{value}\n" for date, value in rig.feeder.side.items())
        expected = unbroken_records(rig.feeder.sent, side, extra=side_input('file = "side.csv"'), models=MODELS)
        forecasts = judge(values(cluster.address, topics.output), expected)
        books_due, books_lost, books_surplus = rig.books.judge(folder)
        letters = Counter(letter["original"] for letter in topics.records(f"{topics.output}.rejected"))
    print(f"seed {seed}: {struck.total()} faults of {len(struck)} kinds in {time.monotonic() - started:.0f} s")
    print(f"{series:,} series, {len(rig.feeder.sent):,} observations, {forecasts.expected:,} forecasts")
    lost, doubled = (rig.bad_records - letters).total(), (letters - rig.bad_records).total()
    print(f"dead letters: {rig.bad_records.total()} due, {lost} lost, {doubled} surplus")
    print(f"forecasts: lost {forecasts.lost}, doubled {forecasts.doubled}, wrong {forecasts.wrong}")
    print(f"books: {books_due:,} records due, {books_lost} lost, {books_surplus} surplus")
    return not (
        books_lost or books_surplus or lost or doubled or forecasts.lost or forecasts.doubled or forecasts.wrong
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--series", type=int, default=200)
    arguments, folder = parser.parse_args(), Path(tempfile.mkdtemp(prefix="tailcast-chaos-"))
    try:
        passed = soak(folder, arguments.seed, arguments.faults, arguments.series)
    except (AssertionError, BrokerError) as error:
        sys.exit(f"error: {error}\nThe logs are in {folder}")
    if not passed:
        sys.exit(f"error: the output is not that of an unbroken run. The logs are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
