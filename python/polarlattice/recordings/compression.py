"""gzip, xz, bzip2 and Zstandard, read and written as streams."""

import bz2
import contextlib
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from .recording import CHUNK_BYTES

MAGICS = {".gz": b"\x1f\x8b\x08", ".xz": b"\xfd7zXZ\0", ".bz2": b"BZh", ".zst": b"\x28\xb5\x2f\xfd"}
SEEKABLE: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".xz": lzma.open, ".bz2": bz2.open}
_GZIP_FEED_BYTES = 1 << 17
_ZSTANDARD_FEED_BYTES = 1 << 10  # its output cannot be bounded, and this much gives at most 32 MiB


def shown_by(start: bytes) -> str | None:
    """The ending of the compression that a file's first bytes show."""
    return next((ending for ending, magic in MAGICS.items() if start.startswith(magic)), None)


def _skip_gzip_header(file: IO[bytes]) -> bool:
    """Go to the next member's data, if there is one. RFC 1952 has the fields."""
    if not (head := file.read(10)).strip(b"\0"):
        return False
    if len(head) < 10:
        raise EOFError
    if not head.startswith(MAGICS[".gz"]):
        raise zlib.error("other bytes follow its end")
    has_crc, has_extra, has_name, has_comment = (head[3] >> bit & 1 for bit in range(1, 5))
    file.read(int.from_bytes(file.read(2 * has_extra), "little"))
    for _ in range(has_name + has_comment):
        while file.read(1).strip(b"\0"):
            pass
    file.read(2 * has_crc)
    return True


def _gzip_pieces(file: IO[bytes]) -> Iterator[bytes]:
    """Checks the CRC but not the length, which `gzip.compress` of a NumPy array gets wrong."""
    while _skip_gzip_header(file):
        inflater, crc = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while not inflater.eof:
            data = inflater.unconsumed_tail or file.read(_GZIP_FEED_BYTES)
            if not ((piece := inflater.decompress(data, CHUNK_BYTES)) or data):
                raise EOFError
            crc = zlib.crc32(piece, crc)
            yield piece
        file.seek(-len(inflater.unused_data), 1)
        if len(trailer := file.read(8)) < 8:
            raise EOFError
        if int.from_bytes(trailer[:4], "little") != crc:
            raise zlib.error("its checksum is wrong")


def _zstandard() -> Any:
    try:
        import zstandard
    except ImportError:
        raise OSError(".zst needs the zstandard package: pip install zstandard") from None
    return zstandard


def _zstandard_pieces(file: IO[bytes]) -> Iterator[bytes]:
    """The library's own reader takes a file that was cut for a whole one."""
    zstandard, frame, rest, ready = _zstandard(), None, b"", bytearray()
    try:
        while data := rest or file.read(_ZSTANDARD_FEED_BYTES):
            frame = frame or zstandard.ZstdDecompressor().decompressobj()
            ready += frame.decompress(data)
            frame, rest = (None, frame.unused_data) if frame.eof else (frame, b"")
            while len(ready) >= CHUNK_BYTES:
                yield bytes(ready[:CHUNK_BYTES])
                del ready[:CHUNK_BYTES]
    except zstandard.ZstdError as error:
        yield bytes(ready)
        raise zlib.error(error) from None
    yield bytes(ready)
    if frame is not None:
        raise EOFError


def pieces(path: Path, ending: str) -> Iterator[bytes]:
    """All that can be unpacked. Then an EOFError if the file was cut, or a ValueError."""
    with open(path, "rb") as file:
        try:
            if unpack := {".gz": _gzip_pieces, ".zst": _zstandard_pieces}.get(ending):
                yield from filter(None, unpack(file))
                return
            with SEEKABLE[ending](file) as stream:
                while piece := stream.read1(CHUNK_BYTES):  # `read` loses its last piece at a cut
                    yield piece
        except (zlib.error, lzma.LZMAError, OSError) as error:
            if isinstance(error, OSError) and (error.errno or ending == ".zst"):
                raise
            raise ValueError(f"{path} is damaged, and cannot be unpacked ({error})") from None


def compressing(file: IO[bytes], ending: str | None) -> contextlib.AbstractContextManager[Any]:
    if ending is None:
        return contextlib.nullcontext(file)
    if ending == ".zst":
        compressor = _zstandard().ZstdCompressor(write_checksum=True)
        return contextlib.closing(compressor.stream_writer(file, closefd=False))
    if ending == ".gz":  # without the name of the unfinished file
        return gzip.GzipFile("", "wb", fileobj=file, compresslevel=6)
    return contextlib.closing(SEEKABLE[ending](file, "wb"))
