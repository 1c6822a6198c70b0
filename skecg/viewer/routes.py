"""The requests that the page makes, and who may make them."""

import inspect
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_type_hints

from flask import Blueprint, Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from skecg.viewer import beat_edits, display, navigation, stretch_edits
from skecg.viewer.marks import Change, EditError
from skecg.viewer.review import Review
from skecg.viewer.spans import Span
from skecg.viewer.workspace import Workspace

EDITS: dict[str, Callable[..., Change]] = {
    edit.__name__: edit
    for edit in (
        beat_edits.move_point,
        beat_edits.add_point,
        beat_edits.delete_point,
        beat_edits.add_wave,
        beat_edits.delete_beat,
        beat_edits.set_beat_type,
        beat_edits.toggle_conduction,
        stretch_edits.mark_reviewed,
        stretch_edits.mark_unreviewed,
        stretch_edits.mark_unreadable,
        stretch_edits.mark_readable,
        stretch_edits.set_rhythm,
    )
}
#: Several times what the slowest paper shows on a wide screen.
MAX_WINDOW_S = 600
_MAX_REQUEST_BYTES = 4096
_STATIC = Path(__file__).with_name("static")
# Stated here because Windows takes the types from its registry, where they are often wrong.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_STALE = "The marks were changed in another tab, so this was not done. They are now shown anew."


def make_app(workspace: Workspace, token: str, port: int) -> Flask:
    """Return the application, which answers only under ``/token/`` at this port of loopback."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST_BYTES
    hosts = [f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")]

    @app.before_request
    def refuse_strangers() -> None:
        # Another site's page can reach loopback, by a form or by a name that resolves to it.
        host, given = request.headers.get("Host"), request.path.split("/")[1]
        if host not in hosts or request.headers.get("Origin") not in (None, f"http://{host}"):
            abort(403, "This viewer answers only its own page.")
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            abort(403, "Open the whole address that skecg printed.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(HTTPException)
    def explain_refusal(error: HTTPException) -> Any:
        return {"error": error.description}, error.code

    @app.errorhandler(ValueError)
    @app.errorhandler(OSError)
    def explain_failure(error: Exception) -> Any:
        return {"error": str(error)}, 422 if isinstance(error, EditError) else 500

    for routes in (_assets(), _looking(workspace), _correcting(workspace)):
        app.register_blueprint(routes, url_prefix=f"/{token}")
    return app


def _assets() -> Blueprint:
    """Serve the page's own files from a fixed list, so that no request names a path on disk."""
    routes = Blueprint("assets", __name__)
    files = {
        path.relative_to(_STATIC).as_posix(): path
        for path in _STATIC.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }

    @routes.get("/")
    @routes.get("/static/<path:name>")
    def asset(name: str = "index.html") -> Response:
        if name not in files:
            abort(404)
        return Response(files[name].read_bytes(), mimetype=_MEDIA_TYPES[files[name].suffix])

    return routes


def _looking(workspace: Workspace) -> Blueprint:
    routes, recording = Blueprint("looking", __name__), workspace.recording

    @routes.get("/api/recording")
    def describe() -> Any:
        return workspace.describe()

    @routes.get("/api/status")
    def status() -> Any:
        with workspace.lock:
            return workspace.status()

    @routes.get("/api/window")
    def window() -> Any:
        span = Span(max(_integer("start"), 0), min(_integer("stop"), recording.n_times))
        leads = list(dict.fromkeys(request.args.getlist("lead", int)))
        if not 0 < span.stop - span.start <= MAX_WINDOW_S * recording.fs:
            abort(400, f"A window lies in the recording, and lasts at most {MAX_WINDOW_S} s.")
        if not leads or not all(0 <= lead < recording.n_leads for lead in leads):
            abort(400, f"Choose leads from 0 to {recording.n_leads - 1}.")
        with workspace.lock:
            review = workspace.review
            marks = display.describe_window(review, span) if review else None
            status = workspace.status()
        human_fs = review.marks.human_fs if review else recording.fs
        trace = workspace.trace.window(span, leads, human_fs, level=_flag("level"))
        return {"trace": trace, "marks": marks, "status": status}

    @routes.get("/api/beat")
    def beat() -> Any:
        with workspace.lock:
            return {"beat": display.describe_beat(workspace.ready_review(), _integer("id"))}

    @routes.get("/api/overview")
    def overview() -> Any:
        with workspace.lock:
            return display.describe_record(workspace.ready_review())

    @routes.get("/api/next/<any(beat, ectopic, uncertain):kind>")
    def go_to_next(kind: str) -> Any:
        with workspace.lock:
            review, backwards = workspace.ready_review(), _flag("backwards")
            if kind == "uncertain":
                last_id = request.args.get("id", type=int)
                found = navigation.next_uncertain(review, last_id, backwards=backwards)
            else:
                found = navigation.next_in_time(
                    review, _integer("sample"), ectopic=kind == "ectopic", backwards=backwards
                )
            return {"id": found, "sample": int(review.marks.times[found])}

    return routes


def _correcting(workspace: Workspace) -> Blueprint:
    routes = Blueprint("correcting", __name__)

    @routes.post("/api/<action>")
    def act(action: str) -> Any:
        arguments = request.get_json()
        if not isinstance(arguments, dict) or "revision" not in arguments:
            abort(400, "Send an object that names the revision which the page has seen.")
        with workspace.lock:
            review = workspace.ready_review()
            if arguments.pop("revision") != review.revision:
                abort(409, _STALE)
            change = _perform(review, action, arguments)
            answer: dict[str, Any] = {"status": workspace.status()}
            if change is not None:
                left = (row_id for row_id, row in change.rows.items() if row.points)
                answer |= {"sample": change.sample, "id": next(left, None)}
            return answer

    @routes.post("/api/close")
    def close() -> Any:
        response = Response("{}", mimetype="application/json")
        response.call_on_close(workspace.finished.set)  # once the answer has been sent
        return response

    return routes


def _perform(review: Review, action: str, arguments: dict[str, Any]) -> Change | None:
    if action == "save":
        review.save()
        return None
    if action in ("undo", "redo"):
        return review.undo() if action == "undo" else review.redo()
    if action not in EDITS:
        abort(404)
    edit = EDITS[action]
    kinds = get_type_hints(edit)
    names = [name for name in inspect.signature(edit).parameters if name != "marks"]
    if set(arguments) != set(names) or not all(
        isinstance(value, kinds[name]) and not isinstance(value, bool)
        for name, value in arguments.items()
    ):
        abort(400, f"{action} takes {', '.join(names)}, as whole numbers and names.")
    change = edit(review.marks, **arguments)
    review.edit(change)
    return change


def _integer(name: str) -> int:
    value = request.args.get(name, type=int)
    if value is None or abs(value) > 2**53:
        abort(400, f"{name} must be a whole number.")
    return value


def _flag(name: str) -> bool:
    return request.args.get(name) == "true"
