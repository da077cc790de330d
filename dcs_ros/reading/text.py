"""A file's text, whichever editor or system saved it.

A legacy code page does not say which one it is, but all agree on ASCII. So the bytes beyond ASCII are kept
as illegible characters, which matter only if they turn up in a value that is used.
"""

import codecs
import re
import unicodedata
from pathlib import Path

from dcs_ros.errors import InputError

MAX_BYTES = 16 * 2**20
ILLEGIBLE = "is not UTF-8, and its code page cannot be told. Save the file as UTF-8."

_WIDE_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (rb"[^\0]\0[^\0]\0", "utf-16-le"),
    (rb"\0[^\0]\0[^\0]", "utf-16-be"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Private-use characters, so that different bytes stay different.
_PLACEHOLDERS = {byte: 0xF700 + byte for byte in range(0x80, 0x100)}
_PLACEHOLDER = re.compile("[\uf780-\uf7ff]")
_LEGACY_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
# What comes along with text that is pasted from a web page or a chat.
_PASTED = {"\N{NO-BREAK SPACE}": " ", "\N{ZERO WIDTH SPACE}": "", "\ufeff": "", "\N{MINUS SIGN}": "-"}
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """The text, with ``\\n`` for every kind of line end. Lines keep their numbers."""
    return decoded(read_bytes(path, max_bytes), str(path))


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > max_bytes
            raw = b"" if too_large else file.read(max_bytes + 1)  # A pipe has no size.
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if too_large or len(raw) > max_bytes:
        raise InputError(f"{path}: larger than {max_bytes >> 20} MiB, the limit for this kind of file.")
    return raw


def decoded(raw: bytes, origin: str) -> str:
    """Decode a file's bytes as ``read_text`` does."""
    text = _decode(raw, origin).replace("\r\n", "\n").replace("\r", "\n")
    for pasted, plain in _PASTED.items():
        text = text.replace(pasted, plain)
    return unicodedata.normalize("NFC", _CODE_FENCE.sub("", text) if "```" in text else text)


def is_illegible(text: str) -> bool:
    """Whether part of this text was in a code page that could not be told."""
    return not text.isascii() and bool(_PLACEHOLDER.search(text))


def _decode(raw: bytes, origin: str) -> str:
    if raw.startswith(_WORKBOOKS):
        raise InputError(f"{origin}: a workbook or an archive, not text. Save the sheet as CSV.")
    encoding = next((name for start, name in _WIDE_ENCODINGS if re.match(start, raw)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw:
        raise InputError(f"{origin}: this is not a text file.")
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{origin}: damaged {encoding.upper()} text. Save it again, as UTF-8.") from None
    return "".join(map(_decode_line, raw.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return _LEGACY_WORD.sub(_legacy_word, line.decode("latin-1"))


def _legacy_word(match: re.Match[str]) -> str:
    """Decode a word from a legacy code page, or mark it illegible.

    A mostly ASCII word is in a Latin alphabet, and is legible if both Latin code pages read it alike.
    """
    raw = match[0].encode("latin-1")
    western, central = (raw.decode(page, errors="replace") for page in ("cp1252", "cp1250"))
    ascii_letters = len(raw.decode("ascii", errors="ignore"))
    latin = 2 * ascii_letters > len(raw) and western.isalpha() and western[1:].islower()
    only_spaces = western.replace("\N{NO-BREAK SPACE}", "").isascii()
    return western if only_spaces or (latin and western == central) else match[0].translate(_PLACEHOLDERS)


def quoted(text: str) -> str:
    """Someone else's text for a one-line report: in quotes, cut short, and with only what can be printed."""
    shown = "".join(each if each.isprintable() else "?" for each in text[:60])
    return f'"{shown}{"…" * (len(text) > 60)}"'
