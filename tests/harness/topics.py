"""Topics on the test broker, written and read with a plain client."""

import json
import uuid
from contextlib import closing

import confluent_kafka
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.admin import ConfigResource

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.publisher import Publisher
from tailcast.streamer.transport.kafka.python_fixes import forget_coordinators
from tests.harness.command import pipeline, write_config
from tests.harness.daemon import wait_for


def observation(line):
    date, symbol, close = line.split(",")
    return json.dumps({"date": date, "symbol": symbol, "close": float(close)}).encode()


def values(address, topic):
    """Of a large topic's committed messages, as they are read."""
    reading = {"bootstrap.servers": address, "group.id": "reader", "isolation.level": "read_committed"}
    with closing(
        confluent_kafka.Consumer(reading | {"enable.partition.eof": True, "enable.auto.commit": False})
    ) as consumer:
        unfinished = set(consumer.list_topics(topic, 30).topics[topic].partitions)
        consumer.assign(
            [confluent_kafka.TopicPartition(topic, p, confluent_kafka.OFFSET_BEGINNING) for p in unfinished]
        )
        while unfinished:
            for message in consumer.consume(10_000, 0.1):
                if message.error() is None:
                    yield message.value()
                else:
                    assert message.error().code() == confluent_kafka.KafkaError._PARTITION_EOF, message.error()
                    unfinished.discard(message.partition())


class Topics:
    def __init__(self, address, replication=1):
        self.address = address
        self.replication = replication
        self.group = uuid.uuid4().hex
        self.input, self.output = f"prices-{self.group}", f"forecasts-{self.group}"
        self.state = f"{self.group}.risk.state"
        self.driver = None

    def __enter__(self):
        self.admin = KafkaAdminClient(bootstrap_servers=self.address.split(","))
        return self

    def __exit__(self, *_):
        self.admin.close()

    def config(self, folder, top="", source=None, sink=None, kafka="", **keys):
        top += f'\n[kafka]\nbrokers = "{self.address}"\ngroup = "{self.group}"\n{kafka}\n'
        top += f'driver = "{self.driver}"\n' if self.driver else ""
        source, sink = source or f'topic = "{self.input}"', sink or f'topic = "{self.output}"'
        return write_config(folder, pipeline(source=source, sink=sink, **keys), top=top)

    def create(self, topic, partitions=1, **configs):
        if self.replication > 2:
            configs["min.insync.replicas"] = "2"
        wanted = {"num_partitions": partitions, "replication_factor": self.replication, "configs": configs}
        self.admin.create_topics({topic: wanted}, wait_for_metadata=True)

    def expire(self, offsets):
        """Remove the input before these offsets, as retention would."""
        self.admin.delete_records({TopicPartition(self.input, p): offset for p, offset in offsets.items()})

    def producer(self, **settings):
        return KafkaProducer(bootstrap_servers=self.address.split(","), **settings)

    def produce(self, values, **send):
        with self.producer() as producer:
            for future in [producer.send(self.input, value, **{"key": b"A"} | send) for value in values]:
                future.get(30)

    def send_lines(self, lines):
        """Rows of a long price file, each keyed by its series."""
        with closing(Publisher(Kafka(brokers=self.address), self.input)) as publisher:
            publisher.send([Message(line.split(",")[1], observation(line)) for line in lines])

    def committed_offsets(self):
        group = f"{self.group}.risk"
        try:
            return {where.partition: at.offset for where, at in self.admin.list_group_offsets(group)[group].items()}
        except (errors.RetriableError, errors.UnknownBrokerIdError):
            forget_coordinators(self.admin)
            return {}

    def settings(self, topic):
        found = self.admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
        return {key: entry["value"] for key, entry in found["topic"][topic].items()}

    def delete(self, topic):
        forget_coordinators(self.admin)  # A broker may have stopped since it last looked.
        self.admin.list_topics()
        self.admin.delete_topics([topic])
        wait_for(lambda: topic not in self.admin.list_topics(), "the deletion")

    def _consumer(self):
        return KafkaConsumer(
            bootstrap_servers=self.address.split(","),
            isolation_level="read_committed",
            max_poll_records=10_000,
            allow_auto_create_topics=False,
            fetch_max_wait_ms=50,
        )

    def committed_size(self, topic):
        return sum(self.ends(topic).values())

    def ends(self, topic):
        with self._consumer() as consumer:
            partitions = [TopicPartition(topic, p) for p in consumer.partitions_for_topic(topic)]
            return (
                {where.partition: end for where, end in consumer.end_offsets(partitions).items()} if partitions else {}
            )

    def messages(self, topic):
        """All that a `read_committed` consumer finds, once every transaction's marker has been written."""
        with self._consumer() as consumer:
            partitions = [TopicPartition(topic, p) for p in consumer.partitions_for_topic(topic)]
            with KafkaConsumer(bootstrap_servers=self.address.split(",")) as plain:
                wait_for(lambda: plain.end_offsets(partitions) == consumer.end_offsets(partitions), "markers")
            consumer.assign(partitions)
            consumer.seek_to_beginning()
            ends, found = consumer.end_offsets(partitions), []
            while any(consumer.position(p) < ends[p] for p in partitions):
                found += [message for batch in consumer.poll(200).values() for message in batch]
            return found

    def records(self, topic):
        return [json.loads(message.value) for message in self.messages(topic)]
