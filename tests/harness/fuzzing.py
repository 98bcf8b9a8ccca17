"""Damaged input for the readers. `python -m tests.harness.fuzzing SECONDS [SEED]` runs for longer than the tests do."""

import faulthandler
import gzip
import io
import itertools
import random
import sys
import tempfile
import time
import warnings
from contextlib import redirect_stdout, suppress
from functools import cache
from pathlib import Path

import pandas as pd
import structlog

from tailcast.streamer.cli.inspect import print_csv, show_survey
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import KEY, TIME_FORMATS, TIMESTAMP, Fields, ReadOptions
from tailcast.streamer.core.observations import Records
from tailcast.streamer.decoding.decoder import decode
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.outputs.dead_letters import dead_letter_messages
from tailcast.streamer.sniffing.starter import starter_config
from tailcast.streamer.transport.files.source import FileSource
from tailcast.streamer.transport.send import file_messages
from tests.harness.exports import TIMES, bars, layouts, survey, written

LONGEST_SECONDS = 30
TOKENS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"',-./09:;=[\\]{|}\x80\xa0\xff%$eE+()"),
    *(b"\r\n", b"\n\n", b'""', b"\xef\xbb\xbf", b"\xff\xfe", b"PK\3\4", b"PAR1", b"\x1f\x8b", b"sep=;\n", b"\\ud800"),
    *(b"null", b"true", b"NaN", b"-Infinity", b"1e999", b"9" * 19, b"9" * 400, b"0" * 30, b"[" * 200, b'{"a":' * 80),
    *(b"0000-00-00", b"9999-12-31T23:59:59-23:59", b"0001-01-01 00:00+14:00", b"31/02/2020", b"24:00", b"Q5", b"Mar"),
    *(b"date", b"close", b"symbol", b"Year", b"Month", b" Europe/Paris", b" CST", b'\n{"_restate":"start"}\n'),
    *(text.encode() for text in ("\u0663", "\xb2", "\u0130", "\u2212", "\u202e", "\U0001f600", "\xbd", "\u24ea")),
]
MESSAGES = [
    b'{"symbol": "A", "date": "2020-01-31", "close": 1.5}',
    b'{"symbol": 7203, "date": 1580428800000, "close": "1,234.50", "extra": [1, {"a": null}]}',
    b'{"symbol": "A", "date": "31 Jan 2020 4:00 PM EST", "close": null, "quote": {"bids": [{"price": "1.5"}]}}',
    b'{"_restate": "row", "symbol": "A", "date": "2020-01-31T16:00:00.25+01:00", "close": 2}',
]


@cache
def seeds():
    found = [written(layout, bars(TIMES[frequency][:14])).encode() for _, layout, frequency in layouts()]
    frame, book = pd.DataFrame({"date": TIMES["daily"][:9], "close": 1.5, "symbol": "A"}), io.BytesIO()
    frame.to_excel(book)
    packed = [book.getvalue(), frame.to_parquet(), gzip.compress(found[0], mtime=0), found[0].decode().encode("utf-16")]
    documents = [frame.astype(str).to_json(orient=orient).encode() for orient in ("records", "split", "values")]
    return [*found, *3 * packed, *documents, *3 * [b"\n".join(MESSAGES * 2)], *3 * [b"r\n" + b"-1.5\n2\n" * 5]]


def damaged(data, chance, others):
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        start = chance.randrange(len(data) + 1)
        end, token = start + chance.choice([0, 0, 1, 1, 4, 40]), chance.choice(TOKENS)
        match chance.randrange(8):
            case 0:
                data = data[:start] if chance.random() < 0.5 else data[start:]
            case 1:
                data = data.replace(data[start : start + chance.randint(1, 4)] or b",", token)[:100_000]
            case 2:
                data = data[:start] + chance.choice(others)[chance.randrange(40) :][:300] + data[end:]
            case 3:
                data = data[:start] + chance.randbytes(end - start) + data[end:]
            case 4:
                data = data[:start] + data[start:end] * chance.choice([0, 2, 50]) + data[end:]
            case _:
                data = data[:start] + token + data[end:]
    return data


def options(chance):
    given = {"time_format": chance.choice(TIME_FORMATS), "timezone": "Europe/Paris", "decimal": "comma"}
    return {key: value for key, value in given.items() if chance.random() < 0.1}


def try_file(seed, folder):
    """Whether it was read. Anything but that or a refusal is a fault."""
    chance, path = random.Random(seed), Path(folder, "followed.csv")
    data, given, names = damaged(chance.choice(seeds()), chance, seeds()), options(chance), None
    with suppress(UsageError), redirect_stdout(io.StringIO()):
        found = survey(data, **given)
        for column in found.columns:
            assert len(column.as_written) + len(column.rejections) == len(found.table.rows)
        dead_letter_messages("p", found.table.records, found.rejections)
        names = found.choice.columns[:1]
        print_csv(found)
        show_survey(found, None)
        starter_config(found, path, None).encode()
        file_messages(found.table, "topic", None, None)
    path.write_bytes(data)
    with suppress(UsageError):
        source = FileSource(path, Fields(names or ["close"], None, None, "only", ReadOptions(**given)))
        for chunk in source.replay(0, source.origin(0, None), None):
            dead_letter_messages("p", chunk.records, chunk.rejections)
    return names is not None


def try_messages(seed):
    """How many of 20 were taken. Each gives an observation or a dead letter, and the same whatever its neighbours."""
    chance = random.Random(seed)
    data = [damaged(chance.choice(MESSAGES), chance, MESSAGES) for _ in range(20)]
    value, time_field = (
        chance.choice(["close", "close", "quote.bids.0.price"]),
        chance.choice(["date", None, TIMESTAMP]),
    )
    fields = Fields([value], time_field, chance.choice(["symbol", None, KEY]), "only", ReadOptions(**options(chance)))
    keys = [chance.choice([b"A", b"A", None, chance.choice(TOKENS)]) for _ in data]

    def read(rows):
        records = Records(
            {"topic": "t", "partition": 0}, data[rows], range(20)[rows], [0] * len(data[rows]), keys[rows]
        )
        found, rejections = decode(records, JsonFormat(), fields)
        assert sorted([*found.record.tolist(), *(r.record for r in rejections)]) == list(range(len(records.data)))
        return list(
            zip(found.series, found.time.tolist(), map(bytes, found.values), strict=True)
        ), dead_letter_messages("p", records, rejections)

    whole, first, second = read(slice(20)), read(slice(7)), read(slice(7, 20))
    assert whole == (first[0] + second[0], first[1] + second[1])
    return len(whole[0])


def fuzz(seconds, first_seed=0):
    """Yields each seed with what its file and its messages gave. A hang ends the process, and shows where."""
    end = time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first_seed)):
            faulthandler.dump_traceback_later(LONGEST_SECONDS, exit=True, file=sys.__stderr__)
            try:
                outcome = seed, try_file(seed, folder), try_messages(seed)
            except Exception as error:
                error.add_note(f"the seed is {seed}")
                raise
            finally:
                faulthandler.cancel_dump_traceback_later()
            yield outcome


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    _, files, messages = zip(*fuzz(*map(int, sys.argv[1:])), strict=True)
    print(
        f"No fault in {len(files):,} files ({sum(files):,} read) and {20 * len(files):,} messages ({sum(messages):,})."
    )
