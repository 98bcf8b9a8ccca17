"""Print the last committed forecast in the topic `forecasts`."""

from kafka import KafkaConsumer

# Without read_committed, a consumer also sees forecasts that a crash took back.
with KafkaConsumer(
    "forecasts",
    bootstrap_servers="127.0.0.1:9092",
    isolation_level="read_committed",
    auto_offset_reset="earliest",
    consumer_timeout_ms=3000,
) as consumer:
    forecasts = [message.value.decode() for message in consumer]
print(f"{len(forecasts)} forecasts. The last:", *forecasts[-1:], sep="\n")
