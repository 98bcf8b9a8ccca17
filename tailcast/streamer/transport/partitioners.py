"""How the usual producers choose a partition from a record's key."""

import zlib
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple


class Partitioner(NamedTuple):
    """A hash of the key, whose remainder is the partition, and the producers that use it by default."""

    hash: Callable[[bytes], int]
    producers: str

    def place(self, key: bytes, partitions: int) -> int:
        return self.hash(key) % partitions


@lru_cache(maxsize=1 << 16)
def murmur2_hash(key: bytes) -> int:
    from kafka.partitioner.default import murmur2  # A pipeline of files never imports the client.

    return murmur2(key) & 0x7FFFFFFF


def _fnv1a_hash(key: bytes) -> int:
    """Go's clients read the hash as a signed number, and drop its sign."""
    found = 0x811C9DC5
    for byte in key:
        found = ((found ^ byte) * 0x01000193) & 0xFFFFFFFF
    return min(found, 2**32 - found)


# These names are stored with the offsets.
PARTITIONERS = {
    "murmur2": Partitioner(murmur2_hash, "the Java client, kafka-python and `tailcast send`"),
    "CRC32": Partitioner(zlib.crc32, "librdkafka, as in confluent-kafka and kcat"),
    "FNV-1a": Partitioner(_fnv1a_hash, "Sarama and kafka-go"),
}
