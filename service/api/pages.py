"""The dashboard and the interactive documentation: static files, none of them from elsewhere."""

import gzip
import zipfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field

_FILES = Path(__file__).parents[1] / "dashboard"
#: Made by hatch_build.py, unless its source could not be fetched.
BASE_MAP = Path(__file__).parents[1] / "basemap.zip"
_KEPT_A_DAY = {"Cache-Control": "max-age=86400"}
_OPENSTREETMAP = "© OpenStreetMap contributors, openstreetmap.org/copyright"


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


@cache
def _base_map() -> zipfile.ZipFile:
    """Only its index is held in memory."""
    return zipfile.ZipFile(BASE_MAP)


def add_pages(app: FastAPI) -> None:
    environment = app.state.environment
    tiles = urlsplit(environment.map_tiles)
    images = f" {tiles.scheme}://{tiles.netloc.replace('{s}', '*')}" if tiles.netloc else ""
    credit = environment.map_attribution or (
        _OPENSTREETMAP if f".{tiles.hostname}".endswith(".openstreetmap.org") else ""
    )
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
        path = _package("plotly") / "package_data" / "plotly.min.js"
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return FileResponse(path, headers=_KEPT_A_DAY)
        return Response(
            _packed(path),
            200,
            _KEPT_A_DAY | {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"},
            "text/javascript",
        )

    @app.get("/vendor/basemap/{name:path}", include_in_schema=False)
    def base_map(name: str) -> Response:
        try:
            return Response(_base_map().read(name), 200, _KEPT_A_DAY, "application/json")
        except KeyError:
            raise HTTPException(404, "The base map has no such tile.") from None
        except FileNotFoundError:
            raise HTTPException(
                404,
                "Gaugecast was installed without its base map. Install it again where pip reaches "
                "a package index, or set GAUGECAST_MAP_TILES.",
            ) from None

    @app.get("/v1/map", tags=["networks"])
    async def get_map_settings() -> MapSettings:
        """The base map that the operator has chosen."""
        return MapSettings(tiles=environment.map_tiles, tiles_attribution=credit)

    app.mount("/static", StaticFiles(directory=_FILES))
    app.mount("/vendor/leaflet", StaticFiles(directory=_package("xstatic.pkg.leaflet") / "data"))
    app.mount("/vendor/swagger", StaticFiles(directory=_package("fastapi_swagger") / "resources"))
