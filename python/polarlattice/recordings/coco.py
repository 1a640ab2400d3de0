"""Universal Radio Hacker's compressed recording: a tar file with one file of raw samples."""

from collections.abc import Iterator
from pathlib import Path

from .archives import members_of
from .datatypes import component_of
from .formats import RAW_DATATYPES, format_by_name
from .recording import Recording, read_span

TITLE = "Universal Radio Hacker's compressed samples"


def read(path: Path, salvage: bool) -> Recording:
    with members_of(path) as members:
        if len(members) != 1:
            raise ValueError(f"it holds {len(members)} files, and not one")
        [(name, (size, _))] = members.items()

    def pieces() -> Iterator[bytes]:
        with members_of(path) as reopened, reopened[name].open() as file:
            yield from read_span(file, size)

    datatype = RAW_DATATYPES.get(format_by_name(name) or "", "cf32_le")
    return Recording(path, component_of(datatype), size, pieces)
