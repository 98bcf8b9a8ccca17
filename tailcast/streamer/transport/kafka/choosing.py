"""The driver that a config asks for, or else the fastest that is installed."""

from importlib.util import find_spec

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.transport.kafka.driver import Driver
from tailcast.streamer.transport.kafka.python_driver import PythonDriver


def choose_driver(settings: Kafka) -> Driver:
    installed = find_spec("confluent_kafka") is not None
    if settings.driver == "confluent-kafka" and not installed:
        raise UsageError("kafka.driver is \"confluent-kafka\", which is not installed: pip install 'tailcast[fast]'")
    if installed and settings.driver != "kafka-python":
        from tailcast.streamer.transport.kafka.confluent_driver import ConfluentDriver

        return ConfluentDriver(settings)
    return PythonDriver(settings)
