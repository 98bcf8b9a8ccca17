"""Lets kafka-python 3.0 read and write whole batches of records, many times faster than it does them one by one.

This reaches into its insides. With any other release the driver uses the public interface alone.
"""

import time
from collections.abc import Iterator
from typing import Any

from kafka import errors
from kafka.consumer.fetcher import Fetcher

from tailcast.streamer.transport.kafka.record_batches import Outgoing, read_records, write_records

_FORMAT = 2


class _PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    """The committed records that one fetch brought for one partition."""

    def _unpack_records(self, where: Any, batches: Any, *_: Any) -> Iterator[Any]:
        for batch in batches:
            if not batch.validate_crc():
                raise errors.CorruptRecordError(f"the batch at offset {batch.base_offset} of {where} is damaged")
            is_current = batch.magic == _FORMAT
            if is_current:
                self.leader_epoch = batch.leader_epoch
            if not is_current or self._is_wanted(batch):
                self.bytes_read += 1  # Any number above 0 gives the other partitions their turn.
                for record in _records_of(batch) if is_current else batch:
                    self.next_fetch_offset = record.offset + 1
                    yield record
            if is_current:  # Compaction may have removed its last records.
                self.next_fetch_offset = batch.next_offset
        self.drain()

    def _is_wanted(self, batch: Any) -> bool:
        """Transaction markers are not, and nor is a batch of a transaction that was aborted."""
        if batch.has_producer_id():
            self._consume_aborted_transactions_up_to(batch.last_offset)
            if batch.records_count and self._contains_abort_marker(batch):
                self.aborted_producer_ids.discard(batch.producer_id)
        return not (batch.is_control_batch or self._is_batch_aborted(batch))


def _records_of(batch: Any) -> list[Any]:
    batch._maybe_uncompress()
    body = memoryview(batch._buffer)[batch._pos :]
    try:
        records = read_records(body, batch.records_count, batch.base_offset, batch.first_timestamp)
    except ValueError as error:
        raise errors.CorruptRecordError(str(error)) from None
    if batch.timestamp_type == batch.LOG_APPEND_TIME:
        appended = batch.max_timestamp
        for record in records:
            record.timestamp = appended
    return records


def read_whole_batches(consumer: Any) -> None:
    """Its records then have only a key, a value, an offset and a timestamp. It must read only committed ones."""
    consumer._fetcher.PartitionRecords = _PartitionRecords


def fill_batch(producer: Any, where: Any, outgoing: Outgoing, first: int) -> int:
    """Add as many messages as fit to the batch that a `send` has left open, and return their number.

    A batch succeeds or fails as a whole, so the future of its first message speaks for them.
    """
    accumulator = producer._accumulator
    with accumulator._tp_lock(where):
        if not (batches := accumulator._batches[where]):
            return 0
        records = batches[-1].records
        if records.is_full() or records._magic != _FORMAT:  # One that has been sent, and awaits a retry, is full.
            return 0
        builder = records._builder
        now = int(1000 * time.time())
        count, written = write_records(
            outgoing,
            first,
            offset=records.next_offset(),
            timestamp=now - builder._first_timestamp,
            room=builder._batch_size - builder.size(),
        )
        if count:
            records.skip(count)
            builder._buffer += written
            builder._num_records += count
            builder._last_offset = records.next_offset() - 1
            builder._max_timestamp = max(builder._max_timestamp, now)
        return count
