"""From a path to plain text, and how a message names a place in a file."""

import codecs
import contextlib
import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator

from qpsjax.errors import InputError

MAX_FILE_BYTES = 256 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_LONGEST_QUOTATION, _START = 40, 1 << 16


def read_bytes(path: str | os.PathLike) -> bytes:
    """A file's content, unpacked if it is compressed with gzip."""
    if os.path.isdir(path):
        raise InputError("is a directory; name a file in it")
    try:
        with open(path, "rb") as file:
            stream = gzip.open(file) if file.peek(2).startswith(_GZIP_MAGIC) else file  # noqa: SIM115
            content = stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file; check the path") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("is a damaged gzip file; fetch or compress it again") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"too large: over {MAX_FILE_BYTES >> 20} MiB; sum it by pair first")
    return content


@contextlib.contextmanager
def naming(path: str | os.PathLike) -> Iterator[None]:
    """Puts a file's name, or other words, before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{os.fsdecode(path)}: {error}",) if path else error.args
        raise


def place(line: int, cell_index: int) -> str:
    """A cell's place, as a message gives it."""
    return f"line {line}, column {cell_index + 1}"


def quoted(cell: str) -> str:
    """A cell in quotes for a message, cut short if it is long."""
    return repr(cell if len(cell) <= _LONGEST_QUOTATION else cell[:_LONGEST_QUOTATION] + "...")


# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive (.xlsx or .ods)",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"MATLAB 5": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\xd4\xc3\xb2\xa1": "a packet capture",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\([ld]p\d|[\]}]q|c[\w.]+\n\w+\n[pq]")  # by how they start
_SAVE_AS = "save the table as CSV, or with numpy.save"
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CONTROL_CHARACTERS = [*map(chr, range(9)), *map(chr, range(14, 32))]

# Unicode's NFKC would turn a superscript exponent into a plain digit.
_PLAIN_CHARACTERS = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"), ""),  # invisible
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000\f\v"), " "),
    **dict.fromkeys(map(ord, "\u2212\u2013"), "-"),
    **dict.fromkeys(map(ord, "\u2018\u2019"), "'"),
    **dict.fromkeys(map(ord, "\u201c\u201d"), '"'),
    **{code + 0xFEE0: chr(code) for code in range(ord("!"), ord("~") + 1)},  # full-width ASCII
}


def decode_text(content: bytes) -> str:
    """The text in any usual encoding, with plain line ends and characters."""
    if _PICKLE.match(content) and content.endswith(b"."):
        raise InputError(f"is a Python pickle, which could run code if loaded; {_SAVE_AS}")
    for signature, description in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"is {description}, not plain text; {_SAVE_AS}")
    text = _decode(content).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    text = _TERMINAL_COLOUR.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    for code in [code for code in _PLAIN_CHARACTERS if chr(code) in text]:
        text = text.replace(chr(code), _PLAIN_CHARACTERS[code])
    if controls := [text.index(control) for control in _CONTROL_CHARACTERS if control in text]:
        line = text.count("\n", 0, min(controls)) + 1
        sign = f"line {line} has the control character {text[min(controls)]!r}"
        raise InputError(f"is binary, or mixes text encodings ({sign}); {_SAVE_AS}")
    return unicodedata.normalize("NFC", text)


def _decode(content: bytes) -> str:
    wide_encoding = _wide_encoding(content)
    try:
        return content.decode(wide_encoding or "utf-8")
    except UnicodeDecodeError:
        if wide_encoding:
            raise InputError(f"is binary, or damaged {wide_encoding.upper()}; {_SAVE_AS}") from None
    # Code pages agree on digits and separators, so a wrong guess garbles only labels.
    return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def is_garbled(text: str) -> bool:
    """Whether it is UTF-8 that a stray byte elsewhere had us read by a code page."""
    try:
        return text.encode("cp1252").decode() != text
    except UnicodeError:
        return False


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    even_zeros, odd_zeros = content[:_START:2].count(0), content[1:_START:2].count(0)
    if max(even_zeros, odd_zeros) > len(content[:_START]) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None
