"""Sends a message through Apprise. A URL holds a secret, so it is known everywhere else by its place and its scheme."""

import hashlib
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec

from fabdata.errors import ConfigError

_BETWEEN_URLS = re.compile(r"[\s,]+(?=[A-Za-z0-9+]+://)")
# These quote a URL, or a part of one.
_TALKATIVE_LOGGERS = ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib")
# A chat reads @everyone or <!channel> as a call to many people, in plain text too. Mail and webhooks do not.
_MENTION = re.compile(r"(@|<(?=[!#]))(?=\S)")
_NO_CHAT = re.compile(r"(json|xml|form|mailto|r?syslog)s?")
_WORD_JOINER = "\u2060"


@dataclass(frozen=True)
class Recipient:
    url: str = field(repr=False)
    name: str
    """Such as `URL 2 of $BBGC_ALERTS (slack)`."""

    @cached_property
    def digest(self) -> str:
        """Slow to make, since it is stored, and a URL may hold a short password."""
        return hashlib.pbkdf2_hmac("sha256", os.fsencode(self.url), b"bbgc alerts", 50_000).hex()[:16]

    def send(self, title: str, body: str) -> str | None:
        """Sends plain text. Returns None if that succeeded, and else why not, in words that hold none of the URL."""
        import apprise

        if not _NO_CHAT.fullmatch(self.url.partition("://")[0].lower()):
            title = _MENTION.sub(rf"\1{_WORD_JOINER}", title)
            body = _MENTION.sub(rf"\1{_WORD_JOINER}", body)
        with _nothing_logged():
            try:
                service = apprise.Apprise()
                if not service.add(self.url):
                    return "Apprise does not understand it"
                if service[0].overflow_mode == apprise.OverflowMode.UPSTREAM:  # A chat may refuse a long message.
                    service[0].overflow_mode = apprise.OverflowMode.TRUNCATE
                sent = service.notify(
                    body, title, notify_type=apprise.NotifyType.WARNING, body_format=apprise.NotifyFormat.TEXT
                )
            except Exception as error:  # A plugin may raise anything, and its message may quote the URL.
                return f"Apprise raised {type(error).__name__}"
        return None if sent else "it could not be reached, or refused the message"


def recipients(urls_env: str) -> list[Recipient]:
    """Those in the environment variable, apart by spaces or commas.

    Raises:
        ConfigError: The variable is empty, or Apprise is not installed.
    """
    text = os.environ.get(urls_env, "").strip().strip(",")
    if not text:
        raise ConfigError(f"alerts.urls_env: the variable {urls_env} is not set. Set it to one or more Apprise URLs.")
    if not find_spec("apprise"):
        raise ConfigError('Alerts need Apprise. Install it with `pip install apprise`, or bbgc\'s extra "alerts".')
    found = []
    for number, url in enumerate(dict.fromkeys(_BETWEEN_URLS.split(text)), 1):
        scheme = re.match(r"([a-z0-9]{1,16})://", url)
        found.append(Recipient(url, f"URL {number} of ${urls_env}" + (f" ({scheme[1]})" if scheme else "")))
    return found


@contextmanager
def _nothing_logged() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in _TALKATIVE_LOGGERS]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers = [logging.NullHandler()]
        logger.propagate = False
    try:
        yield
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers = handlers
            logger.propagate = propagate
