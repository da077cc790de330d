"""The commands that show a flight."""

import typer

from dcs_ros.cli import node
from dcs_ros.cli import options as shared


def viewer(
    scenario: shared.ScenarioName, probability: shared.Probability = 0.99, network: shared.Network = False
) -> None:
    """Markers for RViz, and TF."""
    from dcs_ros.nodes.runtime import ros_running

    with ros_running(node.ros_arguments, network) as spin:
        from dcs_ros.nodes.description import Options
        from dcs_ros.nodes.viewer import ViewerNode
        from dcs_ros.scenario import load_scenario

        spin([ViewerNode(load_scenario(scenario), Options(probability=probability).probability)])


def register(app: typer.Typer) -> None:
    node.app.command()(viewer)
