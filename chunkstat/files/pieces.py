"""A text file as pieces of whole lines, for threads to share. bgzip's blocks travel still packed."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from chunkstat import arrow
from chunkstat.errors import InputError
from chunkstat.files.location import Location
from chunkstat.files.text import DAMAGE, MAX_LINE_BYTES, byte_chunks, peek

try:
    import deflate  # Four times as fast as zlib.
except ImportError:
    deflate = None  # type: ignore[assignment]

_HEADER = struct.Struct("<4s6x6sH")  # The last is the block's length, less one.
_TRAILER = struct.Struct("<4xI")  # After the CRC-32, the length of the text.
_MARKS = (b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00")
_BLOCK_BYTES = 1 << 16
_READ_BYTES = 1 << 20

Part = bytes | bytearray | tuple[memoryview, int]  # Text, or a block of bgzip with the length of its text.


@dataclass(frozen=True)
class Piece:
    parts: list[Part]
    packed: int  # The bytes of the file so far,
    unpacked: int  # and of its text.

    def text(self, ending: bytes = b"") -> memoryview:
        """Not decoded, and with the line ends that the file has."""
        parts, at = [*self.parts, ending], 0
        text = arrow.pooled(sum(part[1] if isinstance(part, tuple) else len(part) for part in parts)).data
        for part in map(_unpacked, parts):
            text[at : at + len(part)] = part
            at += len(part)
        return text


def line_pieces(file: Location, size: int) -> Iterator[Piece]:
    """Each has about `size` bytes of text, or one long line."""
    parts: list[Part] = []
    held = packed = unpacked = 0
    try:
        with file.open() as stream:
            start = peek(stream, _HEADER.size).ljust(_HEADER.size)
            is_bgzf = _HEADER.unpack(start)[:2] == _MARKS
            for part, length, packed in _blocks(stream) if is_bgzf else _chunks(stream, file.name, size):
                parts.append(part)
                held, unpacked = held + length, unpacked + length
                if held > MAX_LINE_BYTES:
                    raise InputError(f"{file} has a line that is too long")
                if held >= size:
                    parts[-1] = text = _unpacked(part)
                    if end := text.rfind(b"\n") + 1:
                        yield Piece([*parts[:-1], text[:end]], packed, unpacked)
                        parts, held = [text[end:]], len(text) - end
    except (UnicodeError, *DAMAGE) as error:
        raise InputError(f"{file} is cut or damaged ({error})") from None
    if held:
        yield Piece([*parts, b"\n"], packed, unpacked)


def _chunks(stream: IO[bytes], name: str, size: int) -> Iterator[tuple[Part, int, int]]:
    """Each part, the length of its text, and the bytes of the file so far."""
    counts = [0]
    for chunk in byte_chunks(stream, name, size, lambda packed, _: counts.__setitem__(0, packed)):
        yield chunk, len(chunk), counts[0]


def _blocks(stream: IO[bytes]) -> Iterator[tuple[Part, int, int]]:
    """As `_chunks`."""
    data, at, packed = memoryview(b""), 0, 0
    while True:
        while len(data) - at < _BLOCK_BYTES and (more := stream.read(_READ_BYTES)):
            data, at = memoryview(b"".join((data[at:], more))), 0
        if at == len(data):
            return
        if len(data) - at < _HEADER.size:
            raise EOFError("a block is cut short")
        first_mark, second_mark, last = _HEADER.unpack_from(data, at)
        block, at, packed = data[at : at + last + 1], at + last + 1, packed + last + 1
        if (first_mark, second_mark) != _MARKS or last < _HEADER.size + _TRAILER.size or at > len(data):
            raise OSError("a block is not as bgzip writes it")
        (length,) = _TRAILER.unpack_from(data, at - _TRAILER.size)
        if length > _BLOCK_BYTES:
            raise OSError("a block is too long")
        part = block, length
        # An empty one is checked at once, since it brings no piece nearer its end.
        yield part if length else _unpacked(part), length, packed


def _unpacked(part: Part) -> bytes | bytearray:
    """Either library checks the CRC-32."""
    if not isinstance(part, tuple):
        return part
    block, length = part
    with suppress(zlib.error, *([deflate.DeflateError] if deflate else [])):
        if deflate and length:
            text: bytes | bytearray = deflate.gzip_decompress(block, length)
            ended = True
        else:
            inflater = zlib.decompressobj(wbits=31)
            text, ended = inflater.decompress(block, length + 1), inflater.eof
        if ended and len(text) == length:
            return text
    raise InputError("a block of bgzip is damaged")
