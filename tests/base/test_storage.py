"""Retries, and messages that hold no credentials."""

import subprocess
import sys

import pytest
from support.s3_server import SECRET

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError, StorageError


@pytest.mark.parametrize(
    ("text", "redacted"),
    [
        ("s3://key:se/cr+et@bucket/a", "s3://bucket/a"),
        ("https://token@host:8080/a?sig=abc&x=1 failed.", "https://host:8080/a?*** failed."),
        ("http://host:9000/users/a@b.csv", "http://host:9000/users/a@b.csv"),
        ("s3://bucket/part-?.csv", "s3://bucket/part-?.csv"),
        ("refused hunter2-hunter2 in eu-west-1", "refused *** in eu-west-1"),
    ],
)
def test_redact(text, redacted):
    options = {"client_kwargs": {"aws_secret_access_key": "hunter2-hunter2", "region_name": "eu-west-1"}}
    assert storage.redact(text, options) == redacted


def failing_with(*errors):
    left = list(errors)

    def action():
        if left:
            raise left.pop(0)
        return "done"

    return action


def test_a_transient_fault_is_tried_again():
    assert storage.retrying(failing_with(ConnectionResetError(), OSError("Please reduce your request rate"))) == "done"


@pytest.mark.parametrize(
    ("error", "kind", "message"),
    [
        (FileNotFoundError(SECRET), InputError, "does not exist"),
        (PermissionError(SECRET), InputError, "permissions and credentials"),
        (TimeoutError(SECRET), StorageError, "kept failing"),
    ],
)
def test_a_lasting_fault_is_one_message_without_the_secret(error, kind, message):
    with pytest.raises(kind, match=message) as caught:
        storage.retrying(failing_with(error), "s3://bucket", {"secret": SECRET}, patience=0)
    assert SECRET not in str(caught.value) and caught.value.__context__ is None


def test_a_bug_is_not_taken_for_a_fault_of_storage():
    with pytest.raises(KeyError):
        storage.retrying(failing_with(KeyError()))


def test_workers_get_the_endpoint_of_the_environment(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:1")
    assert storage.with_endpoint("s3://bucket", None) == {"endpoint_url": "http://127.0.0.1:1"}
    assert storage.with_endpoint("s3://bucket", {"endpoint_url": "mine"}) == {"endpoint_url": "mine"}
    assert storage.with_endpoint("gs://bucket", None) == {}


def test_a_missing_extra_names_its_install_command():
    script = """
import sys
sys.modules.update(s3fs=None, gcsfs=None)
from dupin_ray.base import errors, storage
for url in ("s3://bucket/a", "gs://bucket/a"):
    try:
        storage.filesystem(url)
    except errors.InputError as error:
        print(error)
"""
    said = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "pip install s3fs" in said and "pip install gcsfs" in said
