"""What has been told, and what is still to be sent. It is no table, since the trouble may be the warehouse itself."""

import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from fabdata.drafts import replacing
from pipelines.alerts.alert import Alert

_FILE = "ledger.json"
_HOUR = 3600


@dataclass
class Message:
    title: str
    body: str
    written_at: float
    delivered_to: list[str] = field(default_factory=list)
    """Digests of URLs."""


@dataclass
class Delivery:
    """When a source was first seen in its present state. Times are seconds since 1970."""

    state: str
    since: float
    is_first_sight: bool


@dataclass
class Ledger:
    told: dict[str, dict[str, float]] = field(default_factory=dict)
    """By kind of check, and then by an alert's key: until when it is remembered, even if it is no longer found."""
    outbox: list[Message] = field(default_factory=list)
    deliveries: dict[str, Delivery] = field(default_factory=dict)
    """By source."""
    running: list[str] = field(default_factory=list)
    """The ids of the runs of `bbgc run` that have begun, and have not said how they ended."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        """An empty one if there is none, or if it is damaged."""
        try:
            stored = json.loads((folder / _FILE).read_text(encoding="utf-8"))
            return cls(
                told=dict(stored["told"]),
                outbox=[Message(**message) for message in stored["outbox"]],
                deliveries={source: Delivery(**delivery) for source, delivery in stored["deliveries"].items()},
                running=list(stored["running"]),
            )
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return cls()

    def save(self, folder: Path) -> None:
        """Raises OSError if it has changed and cannot be written."""
        if self != Ledger.read(folder):
            with replacing(folder / _FILE, sole_writer=True) as draft:
                draft.write_text(json.dumps(asdict(self)), encoding="utf-8")

    def news(self, check: str, found: Sequence[Alert]) -> list[Alert]:
        """Takes all that one kind of check has found, and returns what it had not found before."""
        before = self.told.get(check, {})
        now = time.time()
        kept = {key: until for key, until in before.items() if until > now}
        new: dict[str, Alert] = {}
        for alert in found:
            key = alert.key
            memory = alert.remembered_for.total_seconds()
            # Whole hours, so that a check which finds the same again seldom changes the file.
            kept[key] = memory and now // _HOUR * _HOUR + memory
            if key not in before:
                new.setdefault(key, alert)
        self.told[check] = kept
        return list(new.values())
