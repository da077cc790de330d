"""A real headless Chromium, and what a test may ask of the page in it."""

import io
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

from support.command import DCS

SCENE_WIDTH = 560  # px; the controls lie to the right of it
FLAGS = ["--enable-unsafe-swiftshader", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def opened(url):
    """The page may raise no error, open no dialog, and ask for nothing but its own address."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        page, faults, asked = browser.new_page(viewport={"width": 900, "height": 600}), [], []
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: asked.append(request.url))
        page.on("websocket", lambda socket: asked.append(socket.url.replace("ws:", "http:")))
        page.goto(url)
        yield page
        browser.close()
    assert not faults
    assert asked and all(each.startswith((url, "blob:", "data:")) for each in asked), asked


@contextmanager
def serving(*arguments, **keywords):
    """Runs a command that serves a page, and yields its process and the page's address."""
    pytest.importorskip("viser")
    command = [*DCS, *map(str, arguments), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **keywords) as process:
        try:
            yield process, next(line for line in process.stdout if line.startswith("page: ")).split()[1]
        finally:
            process.terminate()


def scene_pixels(page):
    """By row, column and channel. Notifications are left out."""
    clip = {"x": 0, "y": 0, "width": SCENE_WIDTH, "height": 600}
    shot = page.screenshot(clip=clip, style=".mantine-Notifications-root { display: none }")
    return np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"), int)


def bluish(pixels):
    """The first drone's colour, however faint. The floor is grey."""
    return (pixels[..., 2] - pixels[..., 0] > 25) & (pixels[..., 1] > pixels[..., 0])
