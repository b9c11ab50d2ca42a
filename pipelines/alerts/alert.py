"""One thing to tell, and how several become a message."""

import datetime as dt
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from fabdata.names import tidy

FAILED_RUN = "A run failed"

_PASSING = re.compile(r"\bbbgc-\w{8}\b|\b[0-9a-f-]{8,}\b|\d+")
_MOST_LINES = 5
_LONGEST_LINE = 600


@dataclass(frozen=True)
class Alert:
    heading: str
    subject: tuple[str, ...]
    """Two alerts with one heading and one subject are the same, whatever their texts."""
    text: str
    advice: str = ""
    remembered_for: dt.timedelta = dt.timedelta(0)
    """How long it must have been gone to be news when it comes back."""

    @property
    def key(self) -> str:
        return hashlib.blake2b(ascii([self.heading, self.subject]).encode(), digest_size=8).hexdigest()


def failed_run(why: str) -> Alert:
    """Ids, times, counts and temporary names differ from one attempt to the next, and make no new failure."""
    return Alert(FAILED_RUN, (_PASSING.sub("", why),), why, "What was written before is whole, and is kept.")


def title_of(plant: str, alerts: Sequence[Alert]) -> str:
    first, *others = dict.fromkeys(alert.heading for alert in alerts)
    return _one_line(f"bbgc, {plant}: {first}" + (f", and {len(others)} more" if others else ""))


def body_of(alerts: Sequence[Alert]) -> str:
    """Plain text: under each heading the first few of its alerts, and what to do."""
    by_heading: dict[str, list[Alert]] = {}
    for alert in alerts:
        by_heading.setdefault(alert.heading, []).append(alert)
    paragraphs = []
    for heading, own in by_heading.items():
        lines = [f"{heading}:", *(f"- {_one_line(alert.text)}" for alert in own[:_MOST_LINES])]
        if len(own) > _MOST_LINES:
            lines.append(f"- and {len(own) - _MOST_LINES:,} more")
        paragraphs.append("\n".join([*lines, own[0].advice]).rstrip())
    return "\n\n".join(paragraphs)


def _one_line(text: str) -> str:
    """A name with a line break in it must not pass for a line of ours."""
    line = " ".join(tidy(" ".join(text.split())).split()).encode(errors="backslashreplace").decode()
    return line if len(line) <= _LONGEST_LINE else f"{line[: _LONGEST_LINE - 3]}..."
