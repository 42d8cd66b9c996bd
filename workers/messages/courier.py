"""Handing a message to Apprise, in a process of its own.

That process can be ended at a time limit, and takes Apprise's 35 MB with it. Apprise's log, which
quotes addresses, stays inside it: only this module's own words come back.
"""

import faulthandler
import json
import logging
import re
import subprocess
import sys
from typing import Any, NamedTuple

from workers.messages.message import Message, Section, inert, written

TIME_LIMIT_SECONDS = 30
# Apprise waits 4 s for a reply. A message that a slow server has taken would then be sent again.
_REPLY_SECONDS = 20
# What can be read at a glance. Chat is kept under the 4,096 bytes of ntfy and Telegram.
_LINES_IN_MAIL, _LINES_IN_CHAT, _BYTES_IN_CHAT = 50, 10, 3500
# For what Apprise adds when it puts the title in the body.
_JOINING_BYTES = 16
_CAUSES = {
    r"Socket Exception: .*Connection refused": "The server refused the connection",
    r"Socket Exception: .*timed out": "The server did not answer in time",
    r"Socket Exception: .*(?:not known|name resolution|nodename)": "The host's name is unknown",
    r"Socket Exception: .*(?:SSL|STARTTLS)": "No encrypted connection could be made and verified",
    r"Socket Exception: .*\((53[045]), b": "The mail server refused the user or password ({})",
    r"Socket Exception: .*\(([45]\d\d), b": "The mail server answered {}",
    r"Failed .*error=([345]\d\d)\b": "The server answered {}",
}


class Outcome(NamedTuple):
    """A message may be `taken` and yet have an `error`, if it reached only some of its readers."""

    taken: bool
    error: str | None = None
    understood: bool = True


def deliver(url: str, message: Message | None) -> Outcome:
    """Without a message, only find out whether Apprise understands the address."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps([url, message]).encode(),
            capture_output=True,
            timeout=TIME_LIMIT_SECONDS,
            check=True,
        )
        return Outcome(*json.loads(done.stdout.splitlines()[-1]))
    except subprocess.TimeoutExpired:
        error = f"The server had not taken the message after {TIME_LIMIT_SECONDS} s."
    except (OSError, subprocess.CalledProcessError, ValueError, IndexError) as fault:
        error = f"The process that sends messages failed ({type(fault).__name__})."
    return Outcome(False, error, understood=message is not None)


class _Notes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


def hand_over(url: str, message: Message | None) -> Outcome:
    """What `deliver` does in its process."""
    import apprise

    notes, log = _Notes(), logging.getLogger("apprise")
    log.handlers, log.propagate = [notes], False
    log.setLevel(logging.DEBUG)
    asset = apprise.AppriseAsset(
        app_id="Gaugecast", app_desc="Gaugecast", image_url_mask="", image_url_logo=""
    )
    service: Any = apprise.Apprise.instantiate(url, asset=asset)
    # Apprise drops a mailbox that it cannot read, and carries on without it.
    if service is None or (_is_mail(service) and not service.targets):
        error = (
            "Apprise does not understand it, or lacks a package for it. Correct it; a space is "
            "written %20, and an @ or / in a password %40 or %2F."
        )
        return Outcome(False, error, understood=False)
    if message is None:
        return Outcome(True)
    service.socket_read_timeout = max(service.socket_read_timeout, _REPLY_SECONDS)
    title, body, body_format = text_for(service, message)
    if service.notify(body=body, title=title, notify_type=message.tone, body_format=body_format):
        return Outcome(True)
    if any(line.startswith("Sent ") for line in notes.lines):
        error = "Only some of its readers got the last message. Give each an address of their own."
        return Outcome(True, error)
    found = (
        words.format(*match.groups())
        for pattern, words in _CAUSES.items()
        for line in notes.lines
        if (match := re.match(pattern, line))
    )
    cause = next(found, "The message was not taken")
    return Outcome(False, f"{cause}. Check the address and its server.")


def _is_mail(service: Any) -> bool:
    return type(service).__name__ == "NotifyEmail"


def text_for(service: Any, message: Message) -> tuple[str, str, str]:
    """The title, the body and the format to declare, for one of Apprise's services."""
    from apprise import NotifyFormat
    from apprise.conversion import convert_between

    target = service.resolve_format(NotifyFormat.TEXT)
    # Declared as text, it would get a backslash before every dot, also within the link.
    markdown = target == NotifyFormat.MARKDOWN
    source = target if markdown else NotifyFormat.TEXT
    # Renamed fields are a way to feed JSON to a chat service.
    for_a_program = type(service).__name__ == "NotifyJSON" and not service.payload_extras
    literal = (_is_mail(service) or for_a_program) and not markdown
    room = service.body_maxlen if literal else min(service.body_maxlen, _BYTES_IN_CHAT)

    def fits(title: str, body: str) -> bool:
        whole = convert_between(source, target, f"{title}\n{body}")
        size = len(service.dialect_convert(whole, target).encode())
        return bool(size + _JOINING_BYTES <= room)

    if 0 < service.title_maxlen < len(f"{message.about}: {message.gist}"):
        message = message._replace(gist=message.counts)
    title, body = written(
        message,
        fits,
        most_lines=_LINES_IN_MAIL if literal else _LINES_IN_CHAT,
        plain=str if literal else inert,
        markdown=markdown,
    )
    return title, body, source


def _main() -> None:
    # Ends this process even if its parent has been killed.
    faulthandler.dump_traceback_later(2 * TIME_LIMIT_SECONDS, exit=True)
    url, fields = json.load(sys.stdin)
    message = fields and Message(*fields)
    if message:
        message = message._replace(sections=[Section(*each) for each in message.sections])
    print(f"\n{json.dumps(hand_over(url, message))}")


if __name__ == "__main__":
    _main()
