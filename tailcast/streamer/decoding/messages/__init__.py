"""Kafka messages as other programs write them: framed for a schema registry, in envelopes, or several in one."""
