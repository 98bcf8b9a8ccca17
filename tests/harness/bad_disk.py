"""Makes the calling process's disk full or read-only for as long as a flag file says so.

Permissions would not do: they do not bind root, and cannot make a write stop half way.
"""

import errno
import io
import os
from contextlib import suppress
from pathlib import Path

FAULTS = {"full": errno.ENOSPC, "read-only": errno.EROFS}


def obey(flag, under):
    """`flag` holds one of FAULTS. Only paths below `under` are affected."""
    real_open = io.open

    def fault(path):
        with suppress(FileNotFoundError, TypeError):
            if Path(path).absolute().is_relative_to(under):
                with real_open(flag) as file:
                    return FAULTS.get(file.read())
        return None

    def refuse(number, path):
        raise OSError(number, os.strerror(number), str(path))

    class Filling(io.FileIO):
        def write(self, data):
            super().write(bytes(data)[: len(data) // 2])
            refuse(errno.ENOSPC, self.name)

    def open_badly(path, mode="r", *more, **keys):
        number = fault(path) if set(mode) & set("wax+") else None
        if number == errno.EROFS:
            refuse(number, path)
        return Filling(path, mode.replace("b", "")) if number and "b" in mode else real_open(path, mode, *more, **keys)

    def guarded(real):
        return lambda path, *more, **keys: (
            refuse(errno.EROFS, path) if fault(path) == errno.EROFS else real(path, *more, **keys)
        )

    io.open = open_badly
    for name in ("mkdir", "unlink", "replace", "link"):
        setattr(os, name, guarded(getattr(os, name)))
