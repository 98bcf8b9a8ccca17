"""A command's folder of results."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tailcast.streamer.core.errors import UsageError


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A folder to write in. Its files move to `out` on success, so a failure leaves earlier results as they were."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(prefix=".partial-", dir=out)
    except OSError as error:
        raise UsageError(f"cannot write results to the folder {out}: {error.strerror}; choose another --out") from None
    with staging as name:
        yield Path(name)
        for path in list(Path(name).iterdir()):
            path.replace(out / path.name)
