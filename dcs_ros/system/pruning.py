"""Removes the compiled kernels that nothing has used for a month.

Several releases and checkouts may share the cache, and older ones leave no mark of their use. So a folder's
last use is the last time that one of its files was read, and nothing is removed where reads are not recorded.
"""

import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

from dcs_ros.errors import SetupError
from dcs_ros.system.resources import cache_folder

DAY = 86_400.0  # s
KEPT_FOR = 32 * DAY  # Linux records a read only if the one before is a day old.


def prune_kernels() -> None:
    """Prune the cache, at most once a day. A failure is no reason to stop a command, and is ignored."""
    with suppress(OSError, SetupError):
        kernels = cache_folder() / "kernels"
        stamp = kernels / "pruned"
        now = time.time()
        if stamp.exists() and abs(now - stamp.stat().st_mtime) < DAY:
            return
        stamp.write_text("This file's date is when old kernels were last looked for.\n", encoding="utf-8")
        if not _records_reads(stamp):
            return
        for folder in kernels.iterdir():
            if re.fullmatch("[0-9a-f]{16}", folder.name) and now - _last_use(folder) > KEPT_FOR:
                shutil.rmtree(folder, ignore_errors=True)


def _records_reads(file: Path) -> bool:
    written = file.stat().st_mtime
    os.utime(file, (written - KEPT_FOR, written))
    file.read_bytes()
    return file.stat().st_atime > written - DAY


def _last_use(folder: Path) -> float:
    """Listing a folder counts as reading it, so only its files' times of access are taken."""
    files = [path.stat() for path in folder.rglob("*") if path.is_file()]
    return max([folder.stat().st_mtime, *(max(file.st_atime, file.st_mtime) for file in files)])
