#!/usr/bin/env python3
"""The `dcs` command in a colcon workspace: `ros2 run dcs_ros dcs`."""

from dcs_ros.cli import main

if __name__ == "__main__":  # A campaign's workers import this file.
    main()
