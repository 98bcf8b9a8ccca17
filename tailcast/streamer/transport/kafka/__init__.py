"""Kafka. kafka-python does the administration and joins the group; a `Driver` moves the records."""
