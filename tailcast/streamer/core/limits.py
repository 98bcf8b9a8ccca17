"""The limits on input, each far above real use."""

LONGEST_RECORD = 2**20
"""Bytes in a message or a line."""
DEEPEST_NESTING = 64
LONGEST_NAME = 256
MOST_COLUMNS = 16_384
MOST_LINES = 50_000_000
MOST_CELLS = 50_000_000
"""In a sheet or a Parquet file."""
LARGEST_FILE = 2**31
"""Bytes in a file that is read whole, once it is unpacked."""
FREELY_UNPACKED = 2**23
MOST_EXPANSION = 200
"""Beyond FREELY_UNPACKED bytes, how many times its packed size a file may grow."""

TOO_LONG = f"the record is over the limit of {LONGEST_RECORD // 2**20} MiB; send one observation at a time"
