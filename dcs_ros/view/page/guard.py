"""Keeps the other sites that are open in a browser away from the page, and so from the drones' goals.

A browser lets any site open a websocket to 127.0.0.1. It says which site asked, and leaves the rest to us.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

from websockets.asyncio import server
from websockets.http11 import Request, Response

from dcs_ros.errors import SetupError


@contextmanager
def guarding() -> Iterator[None]:
    """Guards the viser server that starts meanwhile. It has no hook, so we add one to its call of serve."""
    serve = server.serve
    guarded = []

    def serve_guarded(*arguments: Any, **options: Any) -> Any:
        guarded.append(True)
        return serve(*arguments, **options, process_response=_screen)

    setattr(server, "serve", serve_guarded)  # noqa: B010
    try:
        yield
    finally:
        setattr(server, "serve", serve)  # noqa: B010
    if not guarded:
        raise SetupError("this viser cannot be closed to other sites. Run: pip install viser==1.1.1")


def _screen(connection: server.ServerConnection, request: Request, response: Response) -> Response:
    """Refuse a request from another site, and forbid any site to frame the page."""
    if reason := _objection(request):
        return connection.respond(HTTPStatus.FORBIDDEN, f"{reason}\n")
    # In a frame, another site could lay its own buttons over ours.
    response.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
    return response


def _objection(request: Request) -> str | None:
    """Return why a request is refused, or None.

    The port is the request's own, since a tunnel may change it. Only a browser sends an origin.
    """
    host = ",".join(request.headers.get_all("Host"))
    if not _is_address(host):
        return "Open this page as localhost or by its IP address."
    if any(origin.partition("://")[2] != host for origin in request.headers.get_all("Origin")):
        return "Only the page itself may connect."
    # ?websocket= and ?playbackPath= make viser's page run another server's scripts, under our origin.
    if "?" in request.path:
        return "Open this page without the ? and what follows it."
    return None


def _is_address(host: str) -> bool:
    """Whether ``host`` is localhost or an IP address.

    Any other name could be a site's own, which it has pointed at this machine (DNS rebinding).
    """
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or bool(ip_address(name))
    except ValueError:
        return False
