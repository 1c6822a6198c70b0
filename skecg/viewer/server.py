"""Serve a workspace on loopback, from a thread."""

import secrets
import socket
import threading
from typing import Any

from werkzeug.serving import WSGIRequestHandler, make_server

from skecg.viewer.routes import make_app
from skecg.viewer.workspace import Workspace

LOOPBACK = "127.0.0.1"
_STOP_CHECK_S = 0.05


class _QuietHandler(WSGIRequestHandler):
    disable_nagle_algorithm = True  # or a short answer can wait 40 ms to be sent

    def log(self, type: str, message: str, *args: Any) -> None:
        """Log nothing, since every line would hold the token."""


class Server:
    """A running server. ``url`` is its page, with the token that it asks for."""

    def __init__(self, workspace: Workspace, port: int) -> None:
        if not isinstance(port, int) or not 0 <= port < 2**16:
            raise ValueError(f"A port is a number up to 65535, or 0 for any; got {port!r}.")
        try:  # bound here, because Werkzeug would end the process if the port were taken
            listener = socket.create_server((LOOPBACK, port))
        except OSError:
            raise OSError(
                f"Port {port} is in use or not allowed: choose another, or leave it out."
            ) from None
        with listener:
            port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
            self._server = make_server(
                LOOPBACK,
                port,
                make_app(workspace, token, port),
                threaded=True,
                request_handler=_QuietHandler,
                fd=listener.fileno(),
            )
        self.url = f"http://{LOOPBACK}:{port}/{token}/"
        self._thread = threading.Thread(
            target=self._server.serve_forever, args=[_STOP_CHECK_S], daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        """Stop listening."""
        self._server.shutdown()
        self._thread.join()
