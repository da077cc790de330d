"""A file that only grows, by whole records."""

from pathlib import Path


class Journal:
    """An append-only file. Nothing is buffered, so a killed process loses no record that it had appended."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb", buffering=0)

    def append(self, record: bytes) -> None:
        """Write one record. If the disk is full, remove the part that fitted and raise OSError."""
        whole = self._file.tell()
        rest = memoryview(record)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._file.truncate(whole)
            self._file.seek(whole)
            raise OSError(error.errno, error.strerror, str(self._file.name)) from None

    def close(self) -> None:
        self._file.close()
