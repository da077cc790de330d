"""The text files in a zip archive, read in memory and within limits."""

import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from dcs_ros.errors import InputError
from dcs_ros.reading.text import MAX_BYTES, decoded, read_bytes

MAX_ENTRIES = 30_000
_ENTRY = b"PK\x01\x02"  # Each entry of the directory begins with this.
# zipfile expands the other methods with no bound, whatever size the entry states.
_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OverflowError)


def read_archive(path: Path, suffix: str) -> dict[str, str]:
    """Return the text of each file with this suffix, by a name that starts with the archive's path."""
    raw = read_bytes(path)
    if raw.count(_ENTRY) > MAX_ENTRIES:
        raise InputError(f"{path}: more than {MAX_ENTRIES:,} entries, the limit for an archive.")
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            entries = [entry for entry in archive.infolist() if _is_wanted(_name(entry), suffix)]
            _check(entries, path)
            contents = {}
            for entry in entries:
                with archive.open(entry) as file:
                    contents[f"{path}/{_name(entry)}"] = file.read(entry.file_size + 1)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot be read as a zip archive: {error}.") from None
    return {origin: decoded(content, origin) for origin, content in contents.items()}


def _name(entry: zipfile.ZipInfo) -> str:
    """The entry's path. macOS writes it in UTF-8 without saying so, and some tools with backslashes."""
    try:
        return entry.filename.encode("cp437").decode().replace("\\", "/")
    except UnicodeError:
        return entry.filename.replace("\\", "/")


def _is_wanted(name: str, suffix: str) -> bool:
    """Hidden files are not wanted, since macOS puts one beside each file that it zips."""
    return name.lower().endswith(suffix) and not PurePosixPath(name).name.startswith(".")


def _check(entries: list[zipfile.ZipInfo], path: Path) -> None:
    if sum(max(entry.file_size, entry.compress_size) for entry in entries) > MAX_BYTES:
        raise InputError(f"{path}: expands to more than {MAX_BYTES >> 20} MiB, the limit for an archive.")
    if len(set(map(_name, entries))) < len(entries):
        raise InputError(f"{path}: it holds two files of one name. Make the archive again.")
    for entry in entries:
        if entry.compress_type not in _BOUNDED or entry.flag_bits & 1:
            raise InputError(
                f"{path}: {_name(entry)} has a password, or an unusual compression. Unpack it first."
            )
