"""Makes scenarios: from other tools' files, and from patterns. docs/importing.md describes both."""

from dcs_ros.importers.convert import Conversion, convert
from dcs_ros.importers.draft import Options
from dcs_ros.importers.patterns import from_pattern

__all__ = ["Conversion", "Options", "convert", "from_pattern"]
