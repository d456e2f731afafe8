"""Notifications, to a webhook of the test's own on loopback."""

import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support.nights import run_night
from support.watching import Watched, block

import dupin_ray as dr

SECRET = "T0KEN-of-the-hook"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = server.answers.pop(0) if server.answers else 200
        if status is None:  # The connection is dropped.
            return
        if status == 200:
            server.taken.append(message)
        self.send_response(status, self.path)
        self.send_header("Location", self.path)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook(monkeypatch):
    """A server that gives its `answers` in turn and then 200, and keeps the messages that it has `taken`."""
    monkeypatch.setattr("dupin_ray.runs.notify.PAUSES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        server.answers, server.taken = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/services/{SECRET}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def events(hook):
    return [(message["event"], message["case"], message["gained"]) for message in hook.taken]


def test_a_case_is_posted_when_it_opens_and_when_its_gains_add_up_to_many(night, hook, tmp_path):
    (ring,) = night(1, "abcdef", notify=hook.url)
    night(1, "abcdef", notify=hook.url)
    night(1, "abcdef", notify=hook.url, overwrite=True)
    for day, clique in enumerate(["abcdefg", "ab", "abcdefgh"], 2):
        night(day, clique, notify=hook.url)
    assert events(hook) == [("opened", ring.case, 6)]
    night(5, "abcdefghi", notify=hook.url)
    dr.close(tmp_path, ring.case, "honest")
    night(6, "abcdefghij", notify=hook.url)
    night(7, "abcdefghijklmn", notify=hook.url)
    night(8, "abcdefghijklmn", notify=hook.url)
    assert events(hook)[1:] == [("grown", ring.case, 3), ("reopened", ring.case, 5)]
    assert hook.taken[0]["text"] == f"New case {ring.case}: 6 accounts. See {tmp_path}/2026-03-02T000000Z"


@pytest.mark.parametrize("answers", [[503] * 3, [None] * 3, [302] * 3])
def test_a_failed_post_waits_for_the_next_run_and_the_url_stays_secret(night, hook, tmp_path, caplog, answers):
    hook.answers = list(answers)
    with caplog.at_level("DEBUG"):
        rings = night(1, "abcde", "wxyz", notify=hook.url, report=True)
    assert (hook.taken, hook.answers) == ([], [])
    assert "2 notifications could not be posted" in caplog.text
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert SECRET not in caplog.text + stored.decode("latin-1")
    hook.answers = [429]
    night(2, "ab", notify=hook.url)
    assert [message["case"] for message in hook.taken] == [ring.case for ring in rings]


def test_a_message_that_is_refused_holds_up_no_other(night, hook):
    hook.answers = [400] * 3
    _, second = night(1, "abcde", "wxyz", notify=hook.url)
    assert events(hook) == [("opened", second.case, 4)]


def test_a_run_that_was_killed_after_its_result_is_posted_by_its_retry(night, hook, tmp_path):
    hook.answers = [503] * 3
    (ring,) = night(1, "abcd", notify=hook.url)
    shutil.rmtree(tmp_path / ".cases")
    night(1, "abcd", notify=hook.url)
    night(1, "abcd", notify=hook.url)
    assert events(hook) == [("opened", ring.case, 4)]


def test_text_from_outside_cannot_call_a_channel(hook, tmp_path):
    run_night(tmp_path / "<!channel> & co", 1, "abcd", notify=hook.url)
    (message,) = hook.taken
    assert "&lt;!channel&gt; &amp; co" in message["text"] and message["mrkdwn"] is False


def test_a_watch_takes_the_url_from_the_environment_and_a_restart_posts_nothing(hook, tmp_path, monkeypatch):
    monkeypatch.setenv("DUPIN_RAY_NOTIFY", hook.url)
    watched = Watched(tmp_path)
    try:
        watched.put("0.csv", block("a", 3, 0))
        (ring,) = watched.start(keep=1).rings
        watched.start(keep=1)
    finally:
        watched.stop()
    assert events(hook) == [("opened", ring.case, 6)]


@pytest.mark.parametrize("url", [SECRET, f"file:///{SECRET}", f"http://127.0.0.1:{SECRET}/", 7])
def test_a_url_that_cannot_work_is_refused_without_being_shown(night, url):
    with pytest.raises(dr.OptionError, match="must be a URL") as refusal:
        night(1, "abcd", notify=url)
    assert SECRET not in str(refusal.value) and refusal.value.__context__ is None
