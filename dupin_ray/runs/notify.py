"""Notifications: a JSON message to a webhook for each case that opens or gains many members.

A message waits as a file in the outbox until the webhook has taken it. The webhook's URL is a secret. It is never
stored, and no message of a library is passed on, since any of them may quote it.
"""

import base64
import html
import http.client
import json
import os
import time
import urllib.error
import urllib.request
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from dupin_ray.base.errors import DupinError, OptionError
from dupin_ray.base.progress import log
from dupin_ray.base.version import __version__
from dupin_ray.runs.book import News
from dupin_ray.runs.run import Run
from dupin_ray.show.phrases import count, harmless, money
from dupin_ray.write.claim import Claim
from dupin_ray.write.folder import REPORT, Folder

NOTIFY_VARIABLE = "DUPIN_RAY_NOTIFY"
PAUSES = (0.5, 2.0)  # seconds before the second and the third try
LONGEST_PAUSE = 30.0  # that a server's Retry-After can ask for
TIMEOUT = 10.0  # seconds that one try waits for the server
# With these, a server refuses one message. Any other failure would meet the next message too.
_ABOUT_THE_MESSAGE = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)


class Failure(NamedTuple):
    """Why a post did not arrive."""

    cause: str  # It has nothing of the URL.
    status: int | None = None
    retry_after: float = 0.0  # seconds


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following a redirect would turn the post into a GET without the message, which would pass for a success."""

    def redirect_request(self, *_: Any) -> None:
        return None


class Webhook:
    """An address that takes posts of JSON."""

    def __init__(self, url: object) -> None:
        try:
            parts = urlsplit(url.strip() if isinstance(url, str) else "")
            is_web_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_web_address = False
        if not is_web_address:
            raise OptionError(f"--notify, or {NOTIFY_VARIABLE}, must be a URL that begins with https:// or http://.")
        login, _, host = parts.netloc.rpartition("@")
        self._url = parts._replace(netloc=host).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": f"dupin-ray/{__version__}"}
        if login:
            self._headers["Authorization"] = f"Basic {base64.b64encode(unquote(login).encode()).decode()}"

    @classmethod
    def named_by(cls, notify: object) -> "Webhook | None":
        """The webhook of the option `notify`, or else of the environment. An empty text names none."""
        url = os.environ.get(NOTIFY_VARIABLE, "") if notify is None else notify
        return None if url == "" else cls(url)

    def post(self, message: bytes) -> Failure | None:
        """Post a message, with a few tries. Return None if it was taken."""
        for pause in PAUSES:
            failure = self._try(message)
            if failure is None:
                return None
            time.sleep(min(max(pause, failure.retry_after), LONGEST_PAUSE))
        return self._try(message)

    def _try(self, message: bytes) -> Failure | None:
        try:
            request = urllib.request.Request(self._url, message, self._headers)
            urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT).close()
        except urllib.error.HTTPError as error:
            with error:
                asked = error.headers.get("Retry-After", "")
            return Failure(f"the server answered {error.code}", error.code, float(asked) if asked.isdecimal() else 0.0)
        except (OSError, http.client.HTTPException, ValueError) as error:
            reason = getattr(error, "reason", None)
            kind = type(reason if isinstance(reason, Exception) else error).__name__
            return Failure(f"the server could not be reached ({kind})")
        return None


class Outbox:
    """The messages that wait in `folder`. `output` is the series' folder as they name it, without secrets."""

    def __init__(self, folder: Folder, output: str) -> None:
        self._folder = folder
        self._output = output.rstrip("/")

    def add(self, run: Run, news: News) -> None:
        """Put the message for some news in the outbox. Doing so twice leaves one."""
        message = self._message(run, news)
        # The names sort as the messages are to be posted: by run, and then from the best ring down.
        name = f"{run.name}-{news.ring['ring']:07}-{message['case']}.json"
        self._folder.put_whole(name, json.dumps(message).encode())

    def send(self, webhook: Webhook) -> bool:
        """Post the waiting messages, and return whether none is left. A failure is a warning in the log."""
        try:
            if not self._waiting():
                return True
            with Claim(self._folder):  # Two runs must not both post a message.
                failure = self._post_all(webhook)
            if failure is None:
                return True
            left = count(len(self._waiting()), "notification")
            log.warning("%s could not be posted: %s. The next run will try again.", left, failure.cause)
        except DupinError as error:
            log.warning("The notifications are left for the next run. %s", error)
        return False

    def _post_all(self, webhook: Webhook) -> Failure | None:
        """Post and remove the messages in their order. Return the last failure, if there was any."""
        last_failure = None
        for name in self._waiting():
            message = self._folder.get(name)
            failure = webhook.post(message) if message else None
            if failure is None:
                self._folder.remove(name)
            elif failure.status in _ABOUT_THE_MESSAGE:
                last_failure = failure
            else:
                return failure
        return last_failure

    def _waiting(self) -> list[str]:
        return sorted(name for name in self._folder.names() if name.endswith(".json"))

    def _message(self, run: Run, news: News) -> dict[str, Any]:
        ring = news.ring
        result = f"{self._output}/{run.name}"
        where = f"{result}/{REPORT}" if run.summary["settings"].get("report") else result
        told = ("case", "opened", "verdict", "ring", "size", "reason", "explanation", "rows", "amount", "currency")
        return {
            # Slack reads &, < and > as markup, by which a text could call a channel or hide a link.
            "text": html.escape(harmless(f"{_sentences(news)} See {where}"), quote=False),
            "mrkdwn": False,
            "id": f"{ring['case']}/{run.name}/{news.event}",
            "event": news.event,
            **{name: ring.get(name) for name in told},
            "gained": news.gained,
            "run": run.name,
            "result": result,
        }


def _sentences(news: News) -> str:
    """Tell some news to a person."""
    ring = news.ring
    case = ring["case"]
    size = count(ring["size"], "account")
    if news.event == "opened":
        headline = f"New case {case}: {size}."
    elif news.event == "reopened":
        headline = f"Case {case} was closed as honest, and is open again: {size}, {news.gained:,} of them new."
    else:
        confirmed = ", confirmed as fraud," if ring.get("verdict") else ""
        headline = f"Case {case}{confirmed} has gained {count(news.gained, 'account')}, and now has {ring['size']:,}."
    sentences = [headline]
    if ring.get("explanation"):
        sentences.append(f"{harmless(ring['explanation'], 400).rstrip('.')}.")
    if ring.get("amount") is not None:
        sentences.append(f"They moved {money(ring['amount'], ring.get('currency'))}.")
    return " ".join(sentences)
