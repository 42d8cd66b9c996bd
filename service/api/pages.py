"""The dashboard and the interactive documentation: static files, none of them from elsewhere."""

import gzip
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field

_FILES = Path(__file__).parents[1] / "dashboard"


class MapSettings(BaseModel):
    tiles: str = Field(description="The address of base tiles, or empty", examples=[""])
    tiles_attribution: str = Field(examples=[""])


def _package(name: str) -> Path:
    """Found without importing it."""
    spec = find_spec(name)
    assert spec and spec.origin
    return Path(spec.origin).parent


@cache
def _packed(path: Path) -> bytes:
    return gzip.compress(path.read_bytes(), 5)


def add_pages(app: FastAPI) -> None:
    environment = app.state.environment
    tiles = urlsplit(environment.map_tiles)
    images = f" {tiles.scheme}://{tiles.netloc}" if tiles.netloc else ""
    policy = "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    policy += f"img-src 'self' data: blob:{images}; base-uri 'none'"
    headers = {
        "Content-Security-Policy": policy,
        "Cache-Control": "no-cache",
        "X-Content-Type-Options": "nosniff",
    }

    @app.get("/", include_in_schema=False)
    async def dashboard() -> Response:
        return FileResponse(_FILES / "index.html", headers=headers)

    @app.get("/docs", include_in_schema=False)
    async def documentation() -> Response:
        return FileResponse(_FILES / "docs.html", headers=headers)

    @app.get("/vendor/plotly.js", include_in_schema=False)
    def plotly(request: Request) -> Response:
        path, kept = (
            _package("plotly") / "package_data" / "plotly.min.js",
            {"Cache-Control": "max-age=86400"},
        )
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return FileResponse(path, headers=kept)
        return Response(
            _packed(path),
            200,
            kept | {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"},
            "text/javascript",
        )

    @app.get("/v1/map", tags=["networks"])
    async def get_map_settings() -> MapSettings:
        """The base map that the operator has chosen."""
        return MapSettings(
            tiles=environment.map_tiles, tiles_attribution=environment.map_attribution
        )

    app.mount("/static", StaticFiles(directory=_FILES))
    app.mount("/vendor/swagger", StaticFiles(directory=_package("fastapi_swagger") / "resources"))
