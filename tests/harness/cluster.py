"""Three brokers, each also a controller, with Kafka's own defaults for replication and for elections."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import confluent_kafka

from deploy.broker.local_broker import Broker, fetch_jars, free_port
from tests.harness.daemon import wait_for

_PROPERTIES = """\
node.id={node}
listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}
advertised.listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}
controller.quorum.voters={voters}
offsets.topic.replication.factor=3
offsets.topic.num.partitions=3
transaction.state.log.replication.factor=3
transaction.state.log.min.isr=2
transaction.state.log.num.partitions=3
"""
NODES = (1, 2, 3)


class ThreeBrokers:
    def __init__(self, folder):
        controllers = {node: free_port() for node in NODES}
        voters = ",".join(f"{node}@127.0.0.1:{port}" for node, port in controllers.items())
        self.brokers = {}
        for node in NODES:
            port = free_port()
            properties = _PROPERTIES.format(node=node, port=port, controller_port=controllers[node], voters=voters)
            self.brokers[node] = Broker(folder / f"broker-{node}", port, more=properties)
            self.brokers[node].cluster_id = self.brokers[NODES[0]].cluster_id
        self.address = ",".join(broker.address for broker in self.brokers.values())

    def start(self):
        """Together, since none is ready until two are."""
        fetch_jars()
        with ThreadPoolExecutor() as pool:
            list(pool.map(Broker.start, self.brokers.values()))

    def stop(self, how):
        for broker in self.brokers.values():
            broker.stop(how)

    def partitions(self, node):
        """Of every topic, as that broker knows them. None if it does not answer."""
        client = confluent_kafka.Producer({"bootstrap.servers": self.brokers[node].address, "log_level": 0})
        with suppress(confluent_kafka.KafkaException):
            return [
                each for topic in client.list_topics(timeout=2).topics.values() for each in topic.partitions.values()
            ]
        return None

    def wait_for_election(self, absent):
        """Until the others have taken over all that it led."""

        def is_over(node):
            time.sleep(0.05)
            partitions = self.partitions(node)
            return partitions and all(each.leader not in (absent, -1) for each in partitions)

        wait_for(lambda: all(is_over(node) for node in NODES if node != absent), "the election")

    def wait_until_in_sync(self):
        def is_in_sync(node):
            time.sleep(0.2)
            partitions = self.partitions(node)
            return partitions and all(len(each.isrs) == len(each.replicas) for each in partitions)

        wait_for(lambda: all(map(is_in_sync, NODES)), "every replica to catch up")
