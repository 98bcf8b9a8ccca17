"""Each driver reads and writes the same records, also where kafka-python's insides are not known."""

from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka import python_driver, python_fixes
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.record_batches import Outgoing, read_records, write_records

HEADER_BYTES = DefaultRecordBatch.HEADER_STRUCT.size
FIELDS = st.none() | st.binary(max_size=3) | st.binary(min_size=60, max_size=70) | st.just(b"x" * 9000)
HEADERS = st.lists(st.tuples(st.text(max_size=3), st.none() | st.binary(max_size=3)), max_size=2)


def body_of(records):
    """As kafka-python writes it."""
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 10**9)
    for record in records:
        builder.append(*record)
    return bytes(builder.build()[HEADER_BYTES:])


@given(st.lists(st.tuples(st.integers(-1, 2**50), FIELDS, FIELDS, HEADERS), min_size=1, max_size=8))
def test_a_batch_is_read_as_it_was_written(records):
    body = body_of((40 * place, *record) for place, record in enumerate(records))
    found = read_records(body, len(records), 2**40, records[0][0])
    expected = [(2**40 + 40 * place, *record[:3]) for place, record in enumerate(records)]
    assert [(each.offset, each.timestamp, each.key, each.value) for each in found] == expected


def test_a_batch_that_is_cut_short_or_miscounted_is_refused():
    body = body_of((place, 5, b"key", b"v" * 70, []) for place in range(3))
    for damaged, count in [*((body[:size], 3) for size in range(len(body))), (body, 2), (body, 4), (body, -1)]:
        with pytest.raises(ValueError, match="does not hold"):
            read_records(damaged, count, 0, 0)


@given(st.lists(st.tuples(st.none() | st.text(max_size=70), FIELDS.filter(lambda v: v is not None)), max_size=8))
def test_a_batch_is_written_as_kafka_python_writes_it_and_only_as_far_as_it_fits(pairs):
    opening = (0, 1000, None, b"", [])
    records = [(60 + i, 700, key if key is None else key.encode(), value, []) for i, (key, value) in enumerate(pairs)]
    outgoing = Outgoing.of([Message("skipped", b"skipped"), *(Message(*pair) for pair in pairs)])
    whole = body_of([opening, *records])[len(body_of([opening])) :]
    assert write_records(outgoing, 1, 60, -300, len(whole)) == (len(pairs), whole)
    assert write_records(outgoing, 1, 60, -300, len(whole) - 1)[0] == max(len(pairs) - 1, 0)


@pytest.fixture(params=["kafka-python", "kafka-python, public interface", "confluent-kafka"])
def cluster(request, topics, monkeypatch):
    if "public" in request.param:
        for module in (python_driver, python_fixes):
            monkeypatch.setattr(module, "KNOWN_RELEASE", False)
    with closing(Cluster(Kafka(brokers=topics.address, driver=request.param.partition(",")[0]))) as made:
        yield made


@pytest.mark.parametrize("clock", ["CreateTime", "LogAppendTime"])
def test_only_committed_records_are_read_from_any_offset(cluster, topics, clock):
    topics.create(topics.input, **{"message.timestamp.type": clock})
    with (
        topics.producer(transactional_id=f"one-{topics.group}", linger_ms=50, compression_type="lz4") as one,
        topics.producer(transactional_id=f"other-{topics.group}", linger_ms=50) as other,
    ):
        for producer in (one, other):
            producer.init_transactions()
        for turn in range(4):  # Their transactions overlap, and each both aborts and commits.
            for producer in (one, other):
                producer.begin_transaction()
                for n in range(9):
                    value = b"%d of %d" % (n, turn) * 20 if n != 1 else None
                    producer.send(topics.input, value, b"k" * n or None, [("h", b"1")], timestamp_ms=10**12 - n)
                producer.flush()
            (one, other)[turn % 2].abort_transaction()
            (other, one)[turn % 2].commit_transaction()
    expected = [(each.key, each.value, each.offset, each.timestamp) for each in topics.messages(topics.input)]
    assert len(expected) == 36
    end = topics.ends(topics.input)[0]
    with closing(cluster.reader(topics.input)) as reader:
        for start in (0, 4, 13, 19):
            reader.seek({0: start})
            found, reached = [], start
            while reached < end:
                for fetched in reader.read(7, 1).values():
                    assert len(fetched.keys) <= 7
                    found += zip(fetched.keys, fetched.values, fetched.offsets, fetched.timestamps, strict=True)
                    reached = fetched.end
            assert found == [record for record in expected if record[2] >= start]


def test_messages_that_fill_several_batches_arrive_in_order_on_their_keys_partition(cluster, topics):
    topics.create(topics.output, partitions=2)
    messages = [Message(f"é{n % 5}", b"%900d" % n) for n in range(2500)]
    with closing(cluster.writer(f"writer-{topics.group}")) as writer:
        for part in (messages[:3], messages[3:]):
            writer.begin()
            writer.send(topics.output, part)
            writer.commit()
    with topics.producer() as producer:
        places = {key: producer.send(topics.output, b"", key.encode()).get().partition for key in ("é0", "é1", "é2")}
    found = [each for each in topics.messages(topics.output) if each.value]
    assert len(found) == len(messages)
    for key, partition in places.items():
        own = [(each.partition, each.value) for each in found if each.key == key.encode()]
        assert own == [(partition, message.value) for message in messages if message.key == key]
