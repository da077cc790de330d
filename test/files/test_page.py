"""The 3-D page, in a real browser."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import psutil
import pytest

import dcs_ros
from dcs_ros.results import ResultFolder
from dcs_ros.view.scene import LAYERS, MARKER_TYPES, Track, draw_scene
from support.browser import SCENE_WIDTH, bluish, opened, scene_pixels, serving
from support.command import read_log, read_summary, wait_for
from support.runs import fly

MARKUP = "<img src=x onerror=alert(1)> **b**"
WIDE = {"position": 0.02, "velocity": 0.1}  # noise that makes ellipsoids of many pixels


def test_a_replay_shows_ellipsoids_where_its_slider_says_and_to_this_machine_only(scenario_of, tmp_path):
    scenario = scenario_of([([-2, 0, 1], [2, 0, 1])], noise=WIDE, name=MARKUP, safety={"risk": 1e-2})
    folder = fly(scenario, tmp_path / "run")
    folder.summary.unlink()  # as if it had been killed
    with serving("view", folder.path) as (process, url), opened(url) as page:
        listening = [
            each.laddr.ip for each in psutil.Process(process.pid).net_connections() if not each.raddr
        ]
        assert listening == ["127.0.0.1"]
        page.get_by_role("button", name="Pause").click()
        page.get_by_text(MARKUP).wait_for()
        page.get_by_text("Unfinished").wait_for()
        for layer in ("Drones", "Goals", "Trails", "Paths"):
            page.get_by_role("checkbox", name=layer).uncheck()

        def columns_at(time):
            box = page.locator("input.mantine-NumberInput-input")
            box.fill(str(time))
            page.get_by_text(f"At {time} s").wait_for()
            return np.nonzero(bluish(scene_pixels(page)))[1]

        middle = SCENE_WIDTH / 2
        wait_for(lambda: (columns_at(0.1) < middle).sum() > 200)
        wait_for(lambda: len(late := columns_at(2.5)) > 300 and late.min() > middle)
        page.get_by_role("checkbox", name="Ellipsoids").uncheck()
        wait_for(lambda: not bluish(scene_pixels(page)).any())
    assert process.returncode == 0


def test_the_live_page_lets_in_itself_through_any_tunnel_and_no_other_site(scenario_of):
    viser = pytest.importorskip("viser")
    from dcs_ros.view.page.live import LivePage

    handshake = {
        "Upgrade": "websocket",
        "Connection": "Upgrade",
        "Sec-WebSocket-Key": "A" * 22 + "==",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Protocol": f"viser-v{viser.__version__}",
    }
    with closing(LivePage(scenario_of([([0, 0, 1], [1, 0, 1])]), 0)) as page:
        own = page.url.removeprefix("http://")

        def answer(path="/", **headers):
            """It always goes to the page. Only the headers say otherwise."""
            with closing(HTTPConnection(own, timeout=60)) as connection:
                connection.request("GET", path, headers=headers)
                return connection.getresponse()

        assert answer(**handshake).status == 101
        for host in (own, "localhost:9000", "localhost", "[::1]:9000", "192.0.2.7:8080"):
            assert answer(**handshake, Host=host, Origin=f"http://{host}").status == 101
        for origin in ("https://site.invalid", "null", "", "http://127.0.0.1:1", f"{page.url}.site.invalid"):
            assert answer(**handshake, Origin=origin).status == 403
        for host in ("site.invalid:8080", "localhost.site.invalid", "127.0.0.1.site.invalid", "["):
            assert answer(**handshake, Host=host, Origin=f"http://{host}").status == 403
            assert answer(Host=host).status == 403
        assert answer("/?websocket=ws://site.invalid").status == 403
        assert answer().status == 200
        assert answer().headers["Content-Security-Policy"] == "frame-ancestors 'none'"


def test_a_viewer_that_is_still_starting_stops_on_a_sigint_that_its_parent_ignored():
    program = """
import signal, sys
from dcs_ros.cli import main
signal.signal(signal.SIGINT, signal.SIG_IGN)
def interrupt(event, details):
    if event == "import" and details[0] == "dcs_ros.bringup.runtime":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
main()
"""
    command = [sys.executable, "-c", program, "node", "viewer", "circle8"]
    assert subprocess.run(command, timeout=60, check=False).returncode == 130


@pytest.mark.ros
def test_a_goal_that_is_dragged_on_the_live_page_is_reached(scenario_of, tmp_path):
    pillar = {"type": "cylinder", "center": [0, 1.5], "radius": 0.3}
    scenario_of([([-1.5, 0, 1], [-1, 0, 1]), ([1.5, 0, 1], [1.5, 0, 1])], obstacles=[pillar])
    out, environment = tmp_path / "run", {k: v for k, v in os.environ.items() if k != "ROS_DOMAIN_ID"}
    flags = "--view", "--out", out
    with serving("launch", tmp_path / "made.yaml", *flags, env=environment) as (launch, url):
        with opened(url) as page:
            page.get_by_text("s of 600 s").wait_for()

            def red_arrow():
                """Of cf1, which is on the left."""
                pixels = scene_pixels(page)[:, :280]
                found = np.argwhere(
                    (pixels[..., 0] > 200) & (pixels[..., 1] < 60) & (abs(pixels[..., 2] - 105) < 25)
                )
                return len(found) > 20 and tuple(
                    found[found[:, 1].argsort()[-len(found) // 6]][::-1].tolist()
                )

            x, y = wait_for(red_arrow)
            page.mouse.move(x, y)
            page.mouse.down()
            page.mouse.move(x + 90, y + 20, steps=3)
            page.mouse.up()

            def goal_and_position():
                recording = ResultFolder(out).read()
                return recording.goals(recording.steps)[0], recording.trajectory.positions[-1, 0]

            wait_for(lambda: goal_and_position()[0][0] > -0.6)
            wait_for(lambda: np.linalg.norm(np.subtract(*goal_and_position())) < 0.05)
            assert goal_and_position()[0][1:] == pytest.approx([0, 1], abs=1e-3)

            for box, value in zip(
                page.locator("input.mantine-NumberInput-input").all(), (0, 1.5, 1), strict=True
            ):
                box.fill(str(value))
            page.get_by_role("button", name="Send").click()
            page.get_by_text("obstacles[0]").wait_for()
        launch.send_signal(signal.SIGINT)
        assert launch.wait() == 0
    assert read_summary(out)["status"] == "arrived" and float(read_log(out)[-2]["x"]) > -0.7


@pytest.mark.ros
def test_the_live_page_gets_from_the_markers_all_that_the_scene_put_in(scenario_of):
    dcs_ros.load_messages()
    from std_msgs.msg import Header
    from visualization_msgs.msg import Marker

    from dcs_ros.geometry.tube import Tube
    from dcs_ros.ros.markers import from_markers, to_markers

    ball = {"type": "sphere", "center": [0, 3, 1], "radius": 0.3}
    timed = {"reference": [{"time": 2, "position": [1, 1, 1]}]}
    scenario = scenario_of([([0, 0, 1], [1, 0, 1]), ([0, 1, 1], None, timed)], obstacles=[ball])
    roots = np.random.default_rng(0).standard_normal((3, 3, 3))
    tube = Tube(0, roots[0], roots @ roots.swapaxes(1, 2))
    tracks = [Track(start, start + 1, [start - 1], tube, neighbours=(0, 1)) for start in scenario.starts]
    shapes = list(draw_scene(scenario, tracks, 0.0, 0.9))
    assert {shape.layer for shape in shapes} == set(LAYERS)
    assert all(getattr(Marker, kind.upper()) == number for kind, number in MARKER_TYPES.items())
    for sent, drawn in zip(shapes, from_markers(to_markers(shapes, Header())), strict=True):
        assert (sent.layer, sent.kind, sent.text) == (drawn.layer, drawn.kind, drawn.text)
        for name in ("colour", "opacity", "size", "position", "orientation", "points"):
            assert np.allclose(getattr(sent, name), getattr(drawn, name))
