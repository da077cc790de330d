"""A flight's history, kept in a file once it is long, so that memory does not grow with the flight."""

import tempfile
import weakref

import numpy as np

from dcs_ros.arrays import Array
from dcs_ros.system.resources import cache_folder

IN_MEMORY = 2**19  # bytes


class Series:
    """Arrays of one ``shape``, appended one by one and read back all at once."""

    def __init__(self, *shape: int) -> None:
        self._shape = shape
        # The file has no name. It is not in /tmp, which is often memory too.
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, dir=str(cache_folder()))  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, values: Array | float) -> None:
        self._file.write(np.asarray(values, float).tobytes())

    def read(self) -> Array:
        self._file.seek(0)
        return np.frombuffer(bytearray(self._file.read())).reshape(-1, *self._shape)
