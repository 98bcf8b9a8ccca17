"""A producer that never sends its offsets is replaced, unless another process has committed meanwhile."""

from contextlib import closing

import pytest

from tailcast.streamer.config.loading import load_config
from tailcast.streamer.core.errors import FencedError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import Position
from tailcast.streamer.transport.kafka.driver import WriterStuckError
from tailcast.streamer.transport.kafka.sink import KafkaSink


@pytest.fixture
def sink_of(topics, tmp_path):
    topics.driver = "confluent-kafka"
    topics.create(topics.input)
    config = load_config(topics.config(tmp_path))
    return lambda identity: closing(KafkaSink(config.kafka, config.pipeline[0], 1, identity))


def claim(sink):
    sink.claim([0], lambda _: Position(0, {"origin": 0}))


def publish(sink, offset, text):
    sink.stage(0, Position(offset, {"origin": 0}), [Message("A", text)], [])
    sink.commit()


def get_stuck(sink, meanwhile=lambda: None):
    def never_send(_):
        meanwhile()
        raise WriterStuckError("no answer")

    sink._writer._send_offsets = never_send


def output(topics):
    return [message.value for message in topics.messages(topics.output)]


def test_the_transaction_is_made_again_and_published_once(topics, sink_of):
    with sink_of("one") as sink:
        claim(sink)
        publish(sink, 1, b"first")
        get_stuck(sink)
        publish(sink, 2, b"second")
        get_stuck(sink)
        sink.release([0])
    assert output(topics) == [b"first", b"second"]
    assert topics.committed_offsets() == {0: 2}


@pytest.mark.parametrize(("identity", "has_committed"), [("two", False), ("two", True), ("one", True)])
def test_it_is_not_once_the_partition_has_another_owner(topics, sink_of, identity, has_committed):
    with sink_of("one") as sink, sink_of(identity) as other:

        def take_over():
            claim(other)
            if has_committed:
                publish(other, 1, b"theirs")

        claim(sink)
        get_stuck(sink, take_over)
        with pytest.raises(FencedError):
            publish(sink, 1, b"stale")
    assert output(topics) == [b"theirs"] * has_committed
