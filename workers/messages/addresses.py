"""A network's addresses, which come from environment variables and are known elsewhere only by a
label and a digest."""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

from gaugecast.night.config import Notify

ALERTS_VARIABLE = "GAUGECAST_NOTIFY"
OWNER_VARIABLE = "GAUGECAST_NOTIFY_OWNER"
_OFF = "off"
_SCHEME = r"[A-Za-z0-9]{1,32}(?=://)"
_PASSWORD = re.compile(r"(?<=://)([^:/?]*):[^/?]*@|([?&]pass=)[^&]*")
# So that a backup is of little help in guessing a short token. It takes some 30 ms, once.
_DIGEST_ROUNDS = 100_000


@dataclass(frozen=True)
class Address:
    """An Apprise `url`, which hears of `alerts`, of `faults` or of both."""

    url: str = field(repr=False)
    label: str
    alerts: bool = False
    faults: bool = False

    @property
    def digest(self) -> str:
        return _digest(self.url)


@lru_cache(maxsize=1024)
def _digest(url: str) -> str:
    """Without a mail server's password, which a person may have chosen and which may change. Other
    services' tokens stay in, since they can be all that tells two readers apart."""
    mail = url.lower().startswith("mailto")
    rest = (_PASSWORD.sub(r"\1\2", url) if mail else url).encode(errors="replace")
    return hashlib.pbkdf2_hmac("sha256", rest, b"gaugecast", _DIGEST_ROUNDS, 12).hex()


def addresses_of(
    notify: Notify, *, had_alerts: bool = False, had_any: bool = False
) -> tuple[list[Address], dict[str, str]]:
    """Each address once, and what is wrong with each variable that should be set and is not.

    A variable should be set if the network names it. So should the usual ones if the network `had_any`
    address, or one that `had_alerts`: a service that is started again without them falls silent.
    """
    for_alerts = notify.variable or ALERTS_VARIABLE
    for_faults = notify.owner_variable or OWNER_VARIABLE
    needed = [name for name in (notify.variable, notify.owner_variable) if name]
    if had_alerts:
        needed.append(for_alerts)
    elif had_any and not _words(for_alerts):
        needed.append(for_faults)
    unset = {
        name: f"It is not set. Wherever `serve` or `worker` runs, set it to addresses or to `{_OFF}`."
        for name in needed
        if not _words(name)
    }
    found: dict[str, Address] = {}
    for address in _listed(for_alerts):
        found.setdefault(address.digest, replace(address, alerts=True))
    for address in _listed(for_faults if _words(for_faults) else for_alerts):
        found[address.digest] = replace(found.get(address.digest, address), faults=True)
    return list(found.values()), unset


def _words(variable: str) -> list[str]:
    words = re.split(rf"\s+|[,;](?={_SCHEME})", os.environ.get(variable, ""))
    return [word for word in (word.strip(",;") for word in words) if word]


def _listed(variable: str) -> Iterator[Address]:
    if (words := _words(variable)) == [_OFF]:
        return
    for place, url in enumerate(words, 1):
        scheme = re.match(_SCHEME, url)
        label = f"address {place} of {variable}" + (f" ({scheme[0]})" if scheme else "")
        apart = _one_for_each_mailbox(url)
        for number, own in enumerate(apart, 1):
            yield Address(own, f"{label}, mailbox {number}" if len(apart) > 1 else label)


def _one_for_each_mailbox(url: str) -> list[str]:
    """So that a mailbox that refuses a message can be tried again alone."""
    parts = re.fullmatch(r"(mailtos?://[^/?]*/?\?(?:.*&)?to=)([^&]*)(.*)", url)
    if not parts or re.search(r"[?&]b?cc=", url):
        return [url]
    before, mailboxes, after = parts.groups()
    return [f"{before}{each}{after}" for each in mailboxes.split(",") if each] or [url]
