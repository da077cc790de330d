"""``python -m dcs_ros`` is the ``dcs`` command."""

from dcs_ros.cli import main

main()
