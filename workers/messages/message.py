"""A message, and its text at the length and in the characters that a service can take."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

Tone = Literal["failure", "warning", "info", "success"]
_NO_WIDTH = "\u200b"
# Room for the word that marks simulated data, and a few letters.
_SHORTEST_NAME = 16
_LOOK_ALIKES = str.maketrans("<>[]*`~|\\", "‹›()∗'∼¦∖")
# The start of a mention, a heading, an entity, an emoji or a link.
_OPENING = re.compile(r"[@&](?=\S)|#|:(?=[^\s\d])|\bwww(?=\.)", re.IGNORECASE)
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")
# Controls, line breaks, lone surrogates, and the marks that turn the direction of writing.
_UNSEEN = ("Cc", "Cs", "Zl", "Zp")
_TURNING = re.compile("[\u202a-\u202e\u2066-\u2069]")


class Section(NamedTuple):
    """Its `lines` are the worst first."""

    heading: str
    lines: Sequence[str]


class Message(NamedTuple):
    """The title is `about`, then the `gist`. `counts` is a gist with no names, for when room is
    short. `sections` are the worst first. `closing` leads up to the `link`, if there is one."""

    about: str
    gist: str
    counts: str
    tone: Tone
    opening: str
    sections: Sequence[Section]
    closing: str
    link: str | None


def one_line(text: str, longest: int) -> str:
    """Users' text, such that it can start no line and no header."""
    shown = "".join(" " if unicodedata.category(c) in _UNSEEN else c for c in text)
    # A mail program would decode =?…?= in a subject.
    line = " ".join(_TURNING.sub("", shown).split()).replace("=?", f"={_NO_WIDTH}?")
    return line if len(line) <= longest else f"{line[: longest - 1]}…"


def inert(text: str) -> str:
    """Such that no chat service finds markup or a mention in it.

    Escaping cannot do this. Apprise leaves mentions alone, and gives plain text unchanged to
    services that read it as Markdown, such as Mattermost.
    """
    alike = _EMPHASIS.sub("\uff3f", text.translate(_LOOK_ALIKES))
    return _OPENING.sub(rf"\g<0>{_NO_WIDTH}", alike)


def written(
    message: Message,
    fits: Callable[[str, str], bool],
    *,
    most_lines: int,
    plain: Callable[[str], str] = str,
    markdown: bool = False,
) -> tuple[str, str]:
    """A title and a body that `fits` accepts, with up to `most_lines` in each section.

    Lines give way first, from the least urgent upwards, and the counts and the link never do. All
    but the link goes through `plain`.
    """
    link = message.link and (f"[dashboard]({message.link})" if markdown else message.link)
    closing = " ".join(filter(None, (plain(message.closing), link)))
    title = plain(f"{message.about}: {message.gist}")
    shown = [min(len(section.lines), most_lines) for section in message.sections]
    while any(shown) or not message.sections:
        parts = [plain(_section(*pair)) for pair in zip(message.sections, shown, strict=True)]
        body = "\n\n".join(filter(None, (plain(message.opening), *parts, closing)))
        if fits(title, body):
            return title, body
        if not shown:
            break
        # Each section keeps its first line for as long as any has two.
        kept = 1 if max(shown) > 1 else 0
        shown[max(at for at, count in enumerate(shown) if count > kept)] -= 1
    body = link or "See the dashboard."
    for gist in (message.gist, message.counts):
        if fits(title := plain(f"{message.about}: {gist}"), body):
            return title, body
    for longest in range(len(message.about), _SHORTEST_NAME, -1):
        if fits(title := plain(f"{one_line(message.about, longest)}: {message.counts}"), body):
            break
    return title, body


def _section(section: Section, shown: int) -> str:
    lines = [f"- {line}" for line in section.lines[:shown]]
    if shown and (more := len(section.lines) - shown):
        lines.append(f"- and {more} more")
    return "\n".join([f"{section.heading} ({len(section.lines)})", *lines])
