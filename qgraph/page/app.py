"""The page's web application: who may ask, and what."""

from __future__ import annotations

import json
import secrets
from collections.abc import AsyncIterator, Callable, Iterator
from importlib.resources import files
from typing import Any

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from qgraph.drawing.web.sheet import asset
from qgraph.errors import QGraphError
from qgraph.io.results import to_json
from qgraph.page import answers
from qgraph.page.question import Question
from qgraph.page.subject import Subject
from qgraph.page.work import Workers

MOST_BYTES = 64_000
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_TASKS: dict[str, Callable[[Question, Any], Iterator[Any]]] = {
    "answer": lambda question, _: answers.answer(question),
    "size": answers.plan,
    "toml": lambda question, _: answers.saved(question),
}


def make_app(subject: Subject, workers: Workers, token: str, port: int) -> ASGIApp:
    # Only these texts are ever served: no request's path reaches the disk.
    own = (files(__package__) / "static").iterdir()
    texts = {file.name: file.read_text(encoding="utf-8") for file in own if file.is_file()}
    texts |= {name: asset(name) for name in ("diagram.js", "diagram.css")}

    def static(request: Request) -> Response:
        if (name := request.path_params.get("name", "index.html")) not in texts:
            raise HTTPException(404)
        return Response(texts[name], media_type=_TYPES.get(name.rpartition(".")[2]))

    def model(request: Request) -> Response:
        subject.refresh()
        edition = subject.edition
        state = {"title": subject.title, "edition": edition.number, "error": subject.error}
        if request.query_params.get("known") != str(edition.number):
            state["outline"] = edition.outline()
        return Response(to_json(state, indent=None), media_type="application/json")

    async def ask(request: Request) -> Response:
        if (task := _TASKS.get(request.path_params["name"])) is None:
            raise HTTPException(404)
        data, edition = await _body(request), subject.edition
        if data.get("edition") != edition.number:
            raise HTTPException(409, "The model has changed.")
        if workers.are_full:
            raise HTTPException(503, "Too many questions are waiting. Try again.")
        try:
            question = Question.read(data, edition)
        except QGraphError as error:
            raise HTTPException(400, str(error)) from None
        lines = _lines(workers.stream(lambda: task(question, data)), request)
        return StreamingResponse(lines, media_type="application/x-ndjson")

    routes = [
        Route(f"/{token}/", static),
        Route(f"/{token}/model", model),
        Route(f"/{token}/{{name}}", static),
        Route(f"/{token}/{{name}}", ask, methods=["POST"]),
    ]
    return _guarded(Starlette(routes=routes), token, port)


async def _body(request: Request) -> dict[str, Any]:
    body = b""
    try:
        async for chunk in request.stream():
            if len(body := body + chunk) > MOST_BYTES:
                raise HTTPException(413, f"A question has at most {MOST_BYTES:,} bytes.")
        data = json.loads(body)
    except (ValueError, RecursionError, ClientDisconnect):
        data = None
    if not isinstance(data, dict):
        raise HTTPException(400, "A question is a JSON object.")
    return data


async def _lines(parts: Any, request: Request) -> AsyncIterator[str]:
    try:
        async for part in parts:
            yield to_json(part, indent=None) + "\n"
            if "progress" in part and await request.is_disconnected():
                return
    finally:
        await parts.aclose()


def _guarded(app: ASGIApp, token: str, port: int) -> ASGIApp:
    """Another site can aim a browser here, even under its own name, but cannot know the token."""
    hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        given = scope["path"].removeprefix("/").partition("/")[0]
        own = f"http://{headers.get('host')}"
        is_ours = headers.get("host") in hosts and headers.get("origin", own) == own
        is_allowed = is_ours and secrets.compare_digest(given.encode(), token.encode())

        async def stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = PlainTextResponse("Open the whole address that qgraph printed.", 403)
        await (app if is_allowed else refusal)(scope, receive, stamped)

    return guard
