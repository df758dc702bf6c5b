"""From a file's bytes to its text, with plain characters and line ends."""

import codecs
import pickletools
import re
import unicodedata

from qpsjax.errors import InputError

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
_SAVE_AS = "save the table as CSV, or with numpy.save"
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")

# Unicode's NFKC would turn a superscript exponent into a plain digit.
_PLAIN_CHARACTERS = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"), ""),  # invisible
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000\f\v"), " "),
    **dict.fromkeys(map(ord, "\u2212\u2013"), "-"),
    **dict.fromkeys(map(ord, "\u2018\u2019"), "'"),
    **dict.fromkeys(map(ord, "\u201c\u201d"), '"'),
    **{code + 0xFEE0: chr(code) for code in range(ord("!"), ord("~") + 1)},  # full-width ASCII
}
_ODD_CHARACTER = re.compile(f"[{''.join(map(chr, _PLAIN_CHARACTERS))}]")


def _is_pickle(content: bytes) -> bool:
    """By its opcodes, none of which is run."""
    if re.match(rb"\x80[\x02-\x05]", content):
        return True
    try:
        return (
            content[:1] in b"(]}c"
            and content.endswith(b".")
            and len(content) - 1
            == max(position or 0 for _, _, position in pickletools.genops(content))
        )
    except ValueError:
        return False


def decode_text(content: bytes) -> str:
    if _is_pickle(content):
        raise InputError(
            f"is a Python pickle, which is never loaded, as it can run code; {_SAVE_AS}"
        )
    for signature, description in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"is {description}, not plain text; {_SAVE_AS}")
    text = _decode(content).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    text = _TERMINAL_COLOUR.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    text = _ODD_CHARACTER.sub(lambda odd: _PLAIN_CHARACTERS[ord(odd[0])], text)
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"is binary, or mixes text encodings (line {line} has the control character "
            f"{control[0]!r}); {_SAVE_AS}"
        )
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
    even_zeros, odd_zeros = content[::2].count(0), content[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(content) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None
