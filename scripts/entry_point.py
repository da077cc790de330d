#!/usr/bin/env python3
"""The `dcs` command in a colcon workspace: `ros2 run dcs_ros dcs`."""

import sys

if __name__ == "__main__":  # A campaign's workers import this file.
    # colcon installs no libraries, so the doctor must be reached even where the command line's are missing.
    if sys.argv[1:] == ["doctor"]:
        from dcs_ros.doctor import diagnose

        sys.exit(diagnose())
    try:
        from dcs_ros.cli import main

        main()
    except ModuleNotFoundError as error:
        print(f"{error}. To see what is missing, run: ros2 run dcs_ros dcs doctor", file=sys.stderr)
        sys.exit(2)
