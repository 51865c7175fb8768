"""Reading text files in any common encoding, and normalising typeset characters."""

import codecs
import re
import unicodedata
from pathlib import Path

from cellpop._errors import CellpopError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A piece of UTF-8, or a whole word of accented letters: either would be misread as Windows-1252.
_NOT_WESTERN = re.compile(rb"[\xc2\xc3\xce\xcf][\x80-\xbf]|\xe2[\x80-\xbf]{2}|[\x80-\xff]{4}")
_SPACES = str.maketrans("\u00a0\u2009\u202f", "   ", "\u200b\ufeff\x1a")
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/"}
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's bytes, or raise an error if it cannot be read or has more than `limit`."""
    try:
        with path.open("rb") as file:
            data = file.read(min(limit, path.stat().st_size or limit) + 1)
    except OSError as error:
        raise CellpopError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise CellpopError(f"{path}: larger than the limit of {limit:,} bytes")
    return data


def read_text(path: Path, limit: int) -> str:
    """Return a file's text with plain newlines and spaces, whatever its encoding."""
    data = read_bytes(path, limit)
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and (odd := _NOT_WESTERN.search(data)):
            line = data.count(b"\n", 0, odd.start()) + 1
            raise CellpopError(f"{path}:{line}: in mixed or unknown encodings; save it as UTF-8")
        text = unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text)).translate(_SPACES)
        if "\0" not in text:
            return text
        if text[: text.index("\0")].replace("\n", "").replace("\t", "").isprintable():
            line = text.count("\n", 0, text.index("\0")) + 1
            cause = "it holds a NUL character, so it is damaged or is not text"
            raise CellpopError(f"{path}:{line}: {cause}")
    raise CellpopError(f"{path}: not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # In UTF-16, every digit and Latin letter has a zero on the same side.
    excess = data[1::2].count(0) - data[::2].count(0)
    if abs(excess) > max(1, len(data) / 8):
        return ("utf-16-le" if excess > 0 else "utf-16-be",)
    return ("utf-8", "cp1252")


def plain_maths(text: str) -> str:
    """Return text with typeset signs and exponents in their typed forms, as `x**(2)` for x²."""
    if text.isascii():
        return text
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: f"**({m[0].translate(_RAISED)})", text)
    return plain_name(text.translate(_SIGNS))


def plain_name(name: str) -> str:
    """Return a name with one spelling for letters that look alike, as the micro sign and mu do."""
    return unicodedata.normalize("NFKC", name)


def plain_label(label: object) -> str:
    """Return a label of a NetCDF file as text, even if stored as padded bytes or a number."""
    if isinstance(label, bytes):
        stored = label
        try:
            label = stored.decode()
        except UnicodeDecodeError:
            label = stored.decode("cp1252", errors="replace")
    return unicodedata.normalize("NFC", str(label)).strip("\0 ")
