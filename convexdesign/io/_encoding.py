"""From the bytes of a text file to its characters."""

import codecs

from ..errors import InputError
from ._notes import note

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}

# UTF-16 without a mark shows in its first few lines.
_BYTES_SAMPLED = 400

# Half the bytes of digits and Latin letters are zero in UTF-16, and none are in UTF-8. This lies midway.
_UTF16_SHARE_OF_ZEROS = 0.25

_UNDEFINED_IN_CP1252 = {0x81, 0x8D, 0x8F, 0x90, 0x9D}

# The end-of-file character of DOS, and zeros that fill up a block.
_TRAILING_PADDING = "\x1a\0"


def _known_encoding(data: bytes, given: str | None) -> str | None:
    """The encoding that a byte-order mark shows, or else the given one, or else UTF-16 if zero bytes show it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if given is not None:
        return given

    sample = data[:_BYTES_SAMPLED]
    if sample.count(0) <= _UTF16_SHARE_OF_ZEROS * len(sample):
        return None
    # The zero is a character's high byte, which comes second in little-endian order.
    if sample[1::2].count(0) > sample[::2].count(0):
        return "utf-16-le"
    return "utf-16-be"


def _guessed_code_page(data: bytes) -> str:
    """Numbers read alike in every code page, so only the letters of other columns depend on this guess."""
    if _UNDEFINED_IN_CP1252.intersection(data):
        return "latin-1"
    return "cp1252"


def decode(data: bytes, path: str, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding that was used. A byte-order mark wins over `encoding`."""
    encoding = _known_encoding(data, encoding)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown; try utf-8, cp1252 or cp1250.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"{path} is not valid {encoding} at byte {error.start}. Check --encoding.") from None
        encoding = _guessed_code_page(data)
        text = data.decode(encoding)
        note(f"{path} is not UTF-8, and was read as {encoding}. If letters look wrong, give --encoding.")

    text = text.lstrip("\ufeff").rstrip(_TRAILING_PADDING)
    if "\0" in text:
        raise InputError(f"{path} is not a text table. Save it as CSV or .xlsx.")
    return text, encoding or "utf-8"
