"""Keeps other web pages, and requests that make no sense, away from a server."""

from __future__ import annotations

import hashlib
import ipaddress
import json
import secrets
import socket
from typing import Any
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

MOST_BYTES = 8192
HEADERS = {
    "Content-Security-Policy": "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}


def objection(request: Request, listens_on: str) -> str | None:
    """A page that points its own name at this machine fails on Host. Any other shows in Origin or Sec-Fetch-Site."""
    host, headers = request.headers.get("host", ""), request.headers
    if not _is_ours(host, listens_on):
        return "This server does not answer to that Host. Use the address that it printed."
    is_api = "/api/" in request.url.path
    if headers.get("origin", f"http://{host}") != f"http://{host}" or (
        is_api and headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    ):
        return "Only its own page may use it."
    return None


def has_token(request: Request) -> bool:
    given = request.headers.get("authorization", "")
    return secrets.compare_digest(given.encode(), f"Bearer {request.app.state.token}".encode())


def reader_pass(request: Request) -> str:
    """A link cannot carry the token. This stands in for it, and lets pages be read and no more."""
    return hashlib.sha256(request.app.state.token.encode()).hexdigest()


def is_reader_pass(request: Request, given: str) -> bool:
    return secrets.compare_digest(given.encode(), reader_pass(request).encode())


async def json_body(request: Request) -> dict[str, Any]:
    """No web form can send this type, and no other page's script may without asking first."""
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "Send the request as application/json.")
    body, most_bytes = b"", request.app.state.most_bytes
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise HTTPException(413, f"The request is longer than {most_bytes:,} bytes.")
    try:
        values = json.loads(body)
        json.dumps(values, ensure_ascii=False, allow_nan=False).encode()  # refuses NaN and halves of characters
    except (ValueError, RecursionError):
        raise HTTPException(400, "The request is not valid JSON.") from None
    if not isinstance(values, dict):
        raise HTTPException(400, "The request must be a JSON object.")
    return values


def _is_ours(host: str, listens_on: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    if "@" in host or "/" in host:
        return False
    if name in ("localhost", listens_on.lower()):
        return True
    own, asked = _address(listens_on), _address(name)
    if listens_on == "localhost" or (own and own.is_loopback):
        return bool(asked and asked.is_loopback)
    return asked is not None or name == socket.gethostname().lower()


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None
