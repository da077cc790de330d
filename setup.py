"""The pip build. colcon builds with CMakeLists.txt; the metadata is in pyproject.toml."""

from setuptools import find_packages, setup

# ROS wants these folders at the top; a wheel must carry them inside the package.
SHARED = {f"dcs_ros.share.{folder}": folder for folder in ("action", "config", "msg")}

setup(
    packages=[*find_packages(include=["dcs_ros", "dcs_ros.*"]), *SHARED],
    package_dir=SHARED,
    package_data={
        "dcs_ros": ["py.typed"],
        "dcs_ros.planners": ["*.yaml"],
        "dcs_ros.view.report": ["*.html", "*.css", "*.js"],
        "dcs_ros.share.action": ["*.*"],
        "dcs_ros.share.config": ["*.*", "../pyproject.toml"],  # `dcs doctor` reads the requirements.
        "dcs_ros.share.msg": ["*.*"],
    },
)
