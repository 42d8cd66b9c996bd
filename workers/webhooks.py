"""Posting an alert to a network's webhook, signed."""

import hashlib
import hmac
import os
import time

import httpx
import orjson

from gaugecast.night.config import Webhook


def post(webhook: Webhook, alert_id: int, body: bytes) -> str | None:
    """Returns what went wrong, in words that hold no part of the address."""
    if not (secret := os.environ.get(webhook.secret_variable)):
        return f"{webhook.secret_variable} is not set, and nothing is sent unsigned. Set it."
    stamp = str(int(time.time()))
    signature = hmac.new(secret.encode(), f"{stamp}.".encode() + body, hashlib.sha256).hexdigest()
    headers = {
        "Content-Type": "application/json",
        "X-Gaugecast-Id": str(alert_id),
        "X-Gaugecast-Timestamp": stamp,
        "X-Gaugecast-Signature": f"sha256={signature}",
    }
    try:
        with httpx.stream(
            "POST", str(webhook.url), content=body, headers=headers, timeout=10
        ) as reply:
            return None if reply.is_success else f"The webhook answered {reply.status_code}."
    except httpx.HTTPError as error:
        return f"The webhook could not be reached ({type(error).__name__})."


def post_trial(webhook: Webhook, network_name: str) -> str | None:
    """It has no threshold, station or status, and an id that no alert has."""
    return post(webhook, 0, orjson.dumps({"id": 0, "event": "test", "network": network_name}))
