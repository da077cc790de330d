"""Where compiled kernels are kept.

Numba's own cache misses a change in the file of a function that a kernel calls. So a kernel's folder is named
after the text of its module and of every module of dcs_ros that this imports, directly or not.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

from dcs_ros.system.resources import cache_folder

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (dcs_ros\S*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def kernel_folder(module: str) -> Path:
    """The folder for the kernels of ``module``. Raises FileNotFoundError if a source is missing."""
    digest = hashlib.sha256()
    for each in dependencies(module):
        digest.update(_source(each).encode())
    return cache_folder() / "kernels" / digest.hexdigest()[:16]


def dependencies(module: str) -> list[str]:
    """``module``, and each module of dcs_ros that it imports at its top, directly or not."""
    modules = [module]
    for each in modules:
        modules += [name for name in _imports(each) if name not in modules]
    return modules


@cache
def _imports(module: str) -> tuple[str, ...]:
    """In ``from package import name``, the name may be a module too."""
    found = []
    for origin, names in _IMPORT.findall(_source(module)):
        found.append(origin)
        if _path(origin).name == "__init__.py":
            members = (f"{origin}.{name}" for name in re.findall(r"\w+", names) if name.islower())
            found += [member for member in members if _path(member).is_file()]
    return tuple(dict.fromkeys(found))


@cache
def _source(module: str) -> str:
    try:
        return _path(module).read_text("utf-8")
    except FileNotFoundError:
        raise FileNotFoundError(
            f"the source of {module} is not at {_path(module)}, so its compiled kernels could be stale"
        ) from None


def _path(module: str) -> Path:
    place = _PACKAGE.joinpath(*module.split(".")[1:])
    return place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
