"""The search page at `/`."""

from importlib.resources import files

from fastapi import FastAPI, Response

from searchnode.server.access import SCRIPTS

FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    **{f"/{name}": (name, "text/javascript") for name in SCRIPTS},
}
# Should users' text ever reach the page as markup, it still cannot run or load anything.
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def add_page_routes(app: FastAPI) -> None:
    for path, (name, media_type) in FILES.items():
        _add_file(app, path, (files(__package__) / "static" / name).read_bytes(), media_type)


def _add_file(app: FastAPI, path: str, content: bytes, media_type: str) -> None:
    @app.get(path, include_in_schema=False)
    async def static_file() -> Response:
        return Response(content, headers=HEADERS, media_type=media_type)
