"""Reads a user's file, whatever wrote it."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import zlib

from ..runtime.errors import InputError

MIB = 2**20
# A file may unpack to, or include, the larger of this size and this multiple of its own size.
# Meshes shrink at most about 25-fold under gzip, and padding 1000-fold.
EXPANSION_FLOOR, EXPANSION_RATIO = 64 * MIB, 100
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# No-break and thin spaces, the minus sign, and invisible characters.
_PLAIN = {0xA0: " ", 0x2009: " ", 0x202F: " ", 0x2212: "-", 0xFEFF: "", 0x200B: "", 0x1A: ""}


def check_file(path: str, what: str, limit: int) -> int:
    """Returns the size of a file that is there and within the limit."""
    try:
        size = os.stat(path).st_size
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if size > limit:
        raise _too_large(path, what, limit)
    return size


def _too_large(path: str, what: str, limit: int) -> InputError:
    return InputError(f"the {what} {path} is larger than the limit of {limit // MIB} MiB")


def read_bytes(path: str, what: str, limit: int) -> bytes:
    """The file's contents, decompressed if it is gzipped."""
    size = check_file(path, what, limit)
    try:
        with open(path, "rb") as file:
            # A pipe or a device has no size to check beforehand.
            data = file.read(size or min(limit, 1024 * MIB) + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if not size and len(data) > min(limit, 1024 * MIB):
        raise _too_large(path, what, min(limit, 1024 * MIB))
    return _unpacked(data, path, what, limit) if data.startswith(b"\x1f\x8b\x08") else data


def check_expansion(size: int, stored: int, subject: str) -> None:
    """Refuses `size` bytes that come from too few `stored` ones. `subject` ends with its verb."""
    if size > max(EXPANSION_FLOOR, EXPANSION_RATIO * stored):
        raise InputError(
            f"{subject} more than the limit of {EXPANSION_RATIO} times its size, or "
            f"{EXPANSION_FLOOR // MIB} MiB if that is more"
        )


def _unpacked(data: bytes, path: str, what: str, limit: int) -> bytes:
    blocks, packed = [], io.BytesIO(data)
    try:
        with gzip.open(packed) as file:
            while block := file.read(MIB):
                blocks.append(block)
                if len(blocks) > limit // MIB:
                    raise _too_large(path, what, limit)
                check_expansion(len(blocks) * MIB, packed.tell(), f"the {what} {path} unpacks to")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot unpack the {what} {path}: {error}") from None
    return b"".join(blocks)


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, from the byte-order mark or from where ASCII leaves zeros."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and 0 not in odd else None


def decode(data: bytes) -> str:
    """Text with plain line ends. What is not Unicode is taken as Windows-1252 or Latin-1."""
    for encoding in (wide_encoding(data) or "utf-8", "cp1252", "latin-1"):
        try:
            text = data.decode(encoding)
            break
        except UnicodeDecodeError:
            continue
    # Each careless conversion of line ends adds a carriage return.
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.replace("\ufeff", "")


def plain_text(data: bytes) -> str:
    """Decoded, and without the characters that word processors and old systems add."""
    text = decode(data).rstrip("\0")
    for code, plain in _PLAIN.items():
        text = text.replace(chr(code), plain)
    return text


def read_text(path: str, what: str, limit: int) -> str:
    text = plain_text(read_bytes(path, what, limit))
    if "\0" in text:
        raise InputError(f"the {what} {path} is not a text file; save it as plain text or CSV")
    return text
