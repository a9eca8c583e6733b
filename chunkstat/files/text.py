"""Text files however they were saved: compressed or not, in any usual encoding, with any line ends."""

import bz2
import codecs
import gzip
import itertools
import logging
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import IO, Any

from chunkstat.errors import InputError
from chunkstat.files.foreign import refuse_foreign
from chunkstat.files.location import Location
from chunkstat.files.size_limits import CountedFile, LineWidth, check_columns, check_unpacked

log = logging.getLogger(__name__)

MAX_LINE_BYTES = 256_000_000
BLOCK_BYTES = 1 << 21
SEPARATORS = b"\t;,| "


def _open_zstd(file: IO[bytes]) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    # The level, and the start of a block or of the end.
    **{b"BZh%d%s" % (level, rest): bz2.open for level in range(1, 10) for rest in (b"1AY&", b"\x17rE8")},
    b"\xfd7zXZ": lzma.open,
    b"\x5d\x00\x00": lzma.open,  # The older .lzma.
    b"\x28\xb5\x2f\xfd": _open_zstd,
    b"\x50\x2a\x4d\x18": _open_zstd,  # As pzstd writes it.
}
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark starts this one.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Source = str | Location
Block = tuple[int, bytes]  # The number of its first line, and whole lines in UTF-8, each ending in "\n".


def locate(source: Source) -> Location:
    return source if isinstance(source, Location) else Location(source)


def text_blocks(source: Source, size: int = BLOCK_BYTES, *, sparse: bool = False) -> Iterator[Block]:
    with locate(source).open() as file:
        yield from stream_blocks(file, locate(source).name, size, sparse=sparse)


def read_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Each line with its number, without its line end."""
    for first, block in text_blocks(source):
        yield from enumerate(block.decode().split("\n")[:-1], first)


def read_text(source: Source, limit: int) -> str:
    """A whole file of at most `limit` bytes."""
    text = bytearray()
    for _, block in text_blocks(source):
        text += block
        if len(text) > limit:
            raise InputError(f"{locate(source).name}: the file is larger than the limit of {limit:,} bytes")
    return text.decode()


def peek(file: IO[bytes], count: int) -> bytes:
    if hasattr(file, "peek"):
        return file.peek(count)[:count]
    start = file.read(count)
    file.seek(0)
    return start


def is_vcf(start: bytes) -> bool:
    return start.lstrip().startswith((b"##fileformat=VCF", b"#CHROM\tPOS\tID\tREF"))


def stream_blocks(
    file: IO[bytes], name: str, size: int = BLOCK_BYTES, *, sparse: bool = False
) -> Iterator[Block]:
    """A `sparse` matrix may unpack further than other files. A VCF is one, and only tabs part its columns."""
    line, decoder = 1, _Decoder(name)

    def check_size(packed: int, unpacked: int) -> None:
        check_unpacked(name, packed, unpacked, line if sparse else None)

    def check_line(length: int, columns: int) -> None:
        if length > MAX_LINE_BYTES:
            raise InputError(f"{name}, line {line}: longer than the limit of {MAX_LINE_BYTES:,} bytes")
        check_columns(f"{name}, line {line}", columns)

    try:
        chunks = byte_chunks(file, name, size, check_size)
        first, separators = next(chunks, b""), SEPARATORS
        if is_vcf(first):
            sparse, separators = True, b"\t"
        for block in _whole_lines(itertools.chain([first], chunks), separators, check_line):
            block = decoder.to_utf8(block, line)
            yield line, block
            line += block.count(b"\n")
    except UnicodeError:
        raise InputError(f"{name}, at or after line {line}: the UTF-16 text is cut or damaged") from None
    except DAMAGE as error:
        raise InputError(f"{name}, at or after line {line}: the file is cut or damaged ({error})") from None


def check_packed(source: Location) -> None:
    """Apply the limit on unpacked size to a file that another library will unpack."""
    with source.open() as file, suppress(UnicodeError, *DAMAGE):  # That library reports damage.
        if peek(file, 8).startswith(tuple(_COMPRESSIONS)):
            for _ in byte_chunks(file, source.name, BLOCK_BYTES, partial(check_unpacked, source.name)):
                pass


def byte_chunks(file: IO[bytes], name: str, size: int, check: Callable[[int, int], None]) -> Iterator[bytes]:
    """Decompressed, without a byte-order mark, and in an encoding that agrees with ASCII."""
    magic, packed, unpacked = peek(file, 8), CountedFile(file), 0
    openers = (opener for start, opener in _COMPRESSIONS.items() if magic.startswith(start))
    text = next(openers, lambda plain: plain)(packed)
    chunk = text.read(max(size, 64))
    refuse_foreign(chunk, name)
    encoding = _wide_encoding(chunk)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    chunk = chunk.removeprefix(codecs.BOM_UTF8)
    while chunk:
        unpacked += len(chunk)
        check(packed.count, unpacked)
        yield decoder.decode(chunk).encode() if decoder else chunk
        chunk = text.read(size)
    if decoder:
        decoder.decode(b"", final=True)


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside nearly every letter.
    even, odd = start[0:64:2], start[1:64:2]
    for encoding, letters, zeros in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if 0 not in letters and zeros.count(0) > 0.75 * len(even):
            return encoding
    return None


def _whole_lines(
    chunks: Iterator[bytes], separators: bytes, check: Callable[[int, int], None]
) -> Iterator[bytes]:
    """Only a line that spans chunks can reach a limit, so `check` gets the length and columns of those."""
    pending, width = bytearray(), LineWidth(separators)
    after_return = False
    for chunk in filter(None, chunks):
        split_pair, after_return = after_return and chunk.startswith(b"\n"), chunk.endswith(b"\r")
        chunk = chunk[1:] if split_pair else chunk
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        first_end = chunk.find(b"\n") if end else len(chunk)
        pending += chunk[:first_end]
        check(len(pending), width.columns(pending))
        if end:
            block = b"".join((pending, memoryview(chunk)[first_end:end]))
            pending, width = bytearray(chunk[end:]), LineWidth(separators)
            yield block
    if last := pending.removesuffix(b"\x1a"):  # The end-of-file mark of DOS.
        yield bytes(last) + b"\n"


class _Decoder:
    """Reads UTF-8, or Windows-1252 where no letter beyond ASCII is UTF-8. A mixture is damage."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.encoding: str | None = None

    def to_utf8(self, block: bytes, line: int) -> bytes:
        if 0 in block:
            raise self._error(block, block.index(0), line, "a zero byte: the file is damaged, or is not text")
        if block.isascii():
            return block
        try:
            text = block.decode(self.encoding or "utf-8")
        except UnicodeDecodeError as error:
            if self.encoding or not block.decode(errors="ignore").isascii():
                cause = "not text in UTF-8 or Windows-1252; save the file as UTF-8"
                raise self._error(block, error.start, line, cause) from None
            self.encoding = "cp1252"
            block = self.to_utf8(block, line)
            log.warning("%s is not UTF-8, and is read as Windows-1252 (Western European)", self.name)
            return block
        self.encoding = self.encoding or "utf-8"
        return text.replace("\ufeff", "").encode()  # Joining files leaves marks inside.

    def _error(self, block: bytes, offset: int, line: int, cause: str) -> InputError:
        line += block.count(b"\n", 0, offset)
        return InputError(f"{self.name}, line {line}: {cause}")
