"""The HTTP client that sources share."""

import httpx

from gaugecast import __version__
from gaugecast.errors import SourceError

_LARGEST_REPLY = 512 * 2**20


def public_address(url: str) -> str:
    """`url` without the parts that may hold a secret."""
    return str(httpx.URL(url).copy_with(userinfo=b"", query=None, fragment=None))


def download(url: str) -> bytes:
    """The whole body at `url`, or a SourceError."""
    headers = {"User-Agent": f"gaugecast/{__version__}"}
    body = bytearray()
    try:
        with httpx.stream("GET", url, headers=headers, timeout=60, follow_redirects=True) as reply:
            if reply.status_code != 200:
                raise SourceError(
                    f"{public_address(url)} answered {reply.status_code}. Check the address."
                )
            for piece in reply.iter_bytes():
                body += piece
                if len(body) > _LARGEST_REPLY:
                    raise SourceError(f"{public_address(url)} is over 512 MiB. Split the file.")
    except httpx.HTTPError as error:
        raise SourceError(
            f"{public_address(url)} could not be read ({type(error).__name__}). "
            "Check the address and the network."
        ) from None
    return bytes(body)
