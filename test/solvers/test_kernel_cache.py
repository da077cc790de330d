"""The cache never serves a kernel whose sources have changed."""

import os
import time

import pytest

from dcs_ros.jit import cache
from dcs_ros.system import pruning


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A package whose kernel reaches its callee through ``from package import module``."""
    (tmp_path / "inner").mkdir()
    (tmp_path / "top.py").write_text("from dcs_ros.inner import (\n    NAME,\n    middle as other,\n)\n")
    (tmp_path / "inner" / "__init__.py").write_text("NAME = 1\n")
    (tmp_path / "inner" / "middle.py").write_text("from dcs_ros.leaf import callee\n")
    (tmp_path / "leaf.py").write_text("callee = 1\n")
    (tmp_path / "unrelated.py").write_text("")
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path)
    yield tmp_path
    forget()


def forget():
    for function in (cache.kernel_folder, cache._imports, cache._source):
        function.cache_clear()


def folder():
    forget()
    return cache.kernel_folder("dcs_ros.top")


@pytest.mark.parametrize(
    "file", ["top.py", "inner/__init__.py", "inner/middle.py", "leaf.py", "unrelated.py"]
)
def test_an_edit_changes_the_folder_if_and_only_if_the_kernel_imports_it(package, file):
    before = folder()
    (package / file).write_text((package / file).read_text() + "# edited\n")
    assert (folder() == before) == (file == "unrelated.py")


def test_a_source_that_cannot_be_found_is_an_error(package):
    (package / "leaf.py").unlink()
    with pytest.raises(FileNotFoundError, match=r"dcs_ros\.leaf"):
        folder()


@pytest.mark.parametrize("reads_are_recorded", [True, False])
def test_only_kernels_that_are_known_to_be_long_unused_are_pruned(tmp_path, monkeypatch, reads_are_recorded):
    monkeypatch.setattr(pruning, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(pruning, "_records_reads", lambda _: reads_are_recorded)
    days_since_read = {"a" * 16: 90, "b" * 16: 30, "not_ours": 90}
    for name, days in days_since_read.items():
        file = tmp_path / "kernels" / name / "module" / "kernel.nbi"
        file.parent.mkdir(parents=True)
        file.touch()
        for path in (file, *file.parents[:2]):
            os.utime(path, (time.time() - days * pruning.DAY, time.time() - 100 * pruning.DAY))
    pruning.prune_kernels()
    kept = [name for name in days_since_read if (tmp_path / "kernels" / name).exists()]
    assert kept == list(days_since_read)[reads_are_recorded:]
