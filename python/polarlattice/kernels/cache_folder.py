"""Where compiled kernels are kept when numba's own places cannot be written."""

import contextlib
import functools
import os
import stat
import tempfile
from pathlib import Path

from ..storage import cache_directory

NONE_IS_WRITABLE = (
    "compiling at every start, until NUMBA_CACHE_DIR names a folder that it can write"
)


def _private_temporary() -> Path:
    """The cache holds code that will run, so nobody else may be able to write or replace it."""
    folder = Path(tempfile.gettempdir()).resolve() / f"gr-polarlattice-{os.geteuid()}"
    for parent in map(os.stat, folder.parents):
        is_open = parent.st_mode & 0o022 and not parent.st_mode & stat.S_ISVTX
        if is_open or parent.st_uid not in (0, os.geteuid()):
            raise PermissionError(folder)
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


@functools.cache
def writable(chosen: str = "") -> Path | None:
    """The folder `chosen`, or else the package's cache, or else a private temporary folder."""
    places = [lambda: Path(chosen), lambda: cache_directory() / "kernels", _private_temporary]
    for place in places[0 if chosen else 1 :]:
        with contextlib.suppress(OSError):
            folder = place()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
