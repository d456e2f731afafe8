"""Reaching files by URL: the file system, retries on passing faults, and messages free of credentials."""

from __future__ import annotations

import errno
import os
import random
import re
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar
from urllib.parse import unquote

from dupin_ray.base.errors import DupinError, InputError, StorageError

T = TypeVar("T")

PATIENCE = 60.0  # seconds of retries before storage is given up
ROLE_PATIENCE = 10.0  # the same where no credentials are found, which may as well mean that there is no role
CONNECTIONS = 64  # requests that one process may have open
HIDDEN = "***"

S3 = ("s3", "s3a")
_GCS = ("gs", "gcs")
_EXTRAS = {"s3": ("s3", "s3fs"), "s3a": ("s3", "s3fs"), "gs": ("gcs", "gcsfs"), "gcs": ("gcs", "gcsfs")}
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://")
# A secret key may hold a slash, so a `name:secret@` is matched across slashes, unless it reads as `host:port/`.
_USERINFO = re.compile(r"(?<=://)(?:[^\s/:@]*:(?!\d+/)[^\s@]*@(?:[^\s/@]*@)*|[^\s/]*@)")
_QUERY = re.compile(r"(://[^\s?]*\?)[\w.%-]+=[^\s'\"]*?(?=[.,:;)]?(?:[\s'\"]|$))")
_SECRET_NAME = re.compile(r"key|secret|token|pass|credential|auth|sig|sas|cookie|connection_string", re.IGNORECASE)
_PASSING_NAME = re.compile(
    r"Timeout|Connect|Disconnect|Payload|IncompleteRead|Streaming|Throttl|HTTPClientError"
    r"|RetrievalError|TransportError|IDPCommunication"  # in fetching the credentials of a role
)
_PASSING_TEXT = re.compile(
    r"slow ?down|throttl|reduce your request rate|too many requests|timed? ?out|unavailable|internal ?(server )?error"
    r"|bad gateway|connection (reset|closed|aborted)|try again|\((429|50\d)\)",
    re.IGNORECASE,
)
_EXPIRED = "ExpiredToken|token has expired|credentials are still expired"  # the last in botocore's bare RuntimeError
_UNTRUSTED = "CERTIFICATE_VERIFY_FAILED"
_PASSING_ERRNO = {errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.ETIMEDOUT, errno.ENETUNREACH, errno.EHOSTUNREACH}


class AccessError(InputError):
    """A file could not be reached as it was listed. Unlike a fault in its content, this may pass by itself."""


def protocol(url: str | os.PathLike[str]) -> str:
    """The scheme of `url`, which is `file` for a plain path."""
    match = _SCHEME.search(os.fspath(url))
    return match[1].lower() if match and match[1].lower() != "local" else "file"


def local_path(url: str) -> str:
    """Return a local path or URL as a path, which may be relative."""
    return os.path.expanduser(re.sub(r"^(file|local)://", "", url, flags=re.IGNORECASE))


def pin_options(url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return `storage_options` with what this process takes from its environment, which workers do not share."""
    options = dict(storage_options or {})
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    given = options.get("endpoint_url") or (options.get("client_kwargs") or {}).get("endpoint_url")
    if protocol(url) in S3 and endpoint and not given:
        options["endpoint_url"] = endpoint
    return options


def filesystem(url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> tuple[Any, str]:
    """Return the fsspec file system of `url` and the path on it. A local path is made absolute."""
    import fsspec

    url = os.fspath(url)
    scheme = protocol(url)
    if scheme == "file":
        local = fsspec.filesystem("file")
        return local, os.path.abspath(local_path(url))
    url, options = _for_fsspec(url, storage_options)
    try:
        if scheme in _GCS and options.get("endpoint_url"):
            from gcsfs.core import GCSFileSystem  # the default class also asks a gRPC service that only Google has

            return GCSFileSystem(**options), GCSFileSystem._strip_protocol(url)
        fs, path = fsspec.core.url_to_fs(url, **options)
    except ImportError as error:
        problem = f"needs a package that is not installed: {error}"
        if scheme in _EXTRAS:
            extra, package = _EXTRAS[scheme]
            problem = (
                f"needs the {extra} extra. Run `pip install {package}`, or `pip install '.[{extra}]'` in the checkout."
            )
    except (ValueError, TypeError) as error:
        problem = f"cannot be opened: {error}. Check the URL and its storage options."
    else:
        if "s3" in fs.protocol:
            retrying(lambda: _sign_in(fs), url, options)
        return fs, path
    raise InputError(redact(f"{url} {problem}", storage_options))


def _for_fsspec(url: str, storage_options: Mapping[str, Any] | None) -> tuple[str, dict[str, Any]]:
    """Return a remote URL and its options as fsspec should get them: without caches, and with S3's login as options."""
    scheme, options = protocol(url), pin_options(url, storage_options)
    is_chained = "::" in url.partition("://")[0]
    if scheme not in S3 + _GCS:
        options.pop("endpoint_url", None)
    if scheme in ("http", "https"):
        options.pop("use_listings_cache", None)
    elif not is_chained:
        options.setdefault("use_listings_cache", False)
    if scheme in S3 and not is_chained:
        options.setdefault("default_cache_type", "none")
        options["config_kwargs"] = {"max_pool_connections": CONNECTIONS, **(options.get("config_kwargs") or {})}
        if login := _USERINFO.search(url):
            key, _, secret = login[0].removesuffix("@").partition(":")
            options.update(key=unquote(key), secret=unquote(secret))
            url = url.replace(login[0], "", 1)
    return url, options


def _sign_in(fs: Any) -> None:
    """Connect to S3. A client made while an EC2 role does not answer has no credentials, and never asks again."""
    from botocore import UNSIGNED
    from botocore.exceptions import NoCredentialsError

    client, deadline = fs.s3, time.monotonic() + ROLE_PATIENCE
    while client._get_credentials() is None and client.meta.config.signature_version is not UNSIGNED:
        if time.monotonic() > deadline or os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true":
            raise NoCredentialsError
        time.sleep(random.uniform(0.5, 1))
        client = fs.connect(refresh=True)


def redact(text: object, storage_options: Mapping[str, Any] | None = None) -> str:
    """Return `text` without the logins and query strings of its URLs, and without the secrets of the options."""
    text = str(text)
    for secret in sorted(_secrets(storage_options or {}), key=len, reverse=True):
        # A very short secret would also match inside ordinary words.
        text = re.sub(re.escape(secret) if len(secret) > 7 else rf"(?<!\w){re.escape(secret)}(?!\w)", HIDDEN, text)
    return _QUERY.sub(rf"\1{HIDDEN}", _USERINFO.sub("", text))


def retrying(
    action: Callable[[], T],
    what: object = "storage",
    storage_options: Mapping[str, Any] | None = None,
    *,
    patience: float = PATIENCE,
) -> T:
    """Return `action()`, trying again with growing pauses while storage has a passing fault.

    `what` is the URL, for messages. A fault of the user's (not found, not allowed) is an InputError at once, and any
    other fault of storage ends as a StorageError. Both are raised outside the `except` block, so that the original,
    which may hold a secret, is not chained to them.
    """
    deadline = time.monotonic() + patience
    pause = 0.1
    while True:
        try:
            return action()
        except DupinError:
            raise
        except Exception as error:
            passing = is_passing(error)
            if not passing and not _is_from_storage(error):
                raise
            kind, message = _describe(error, passing)
        if not passing or time.monotonic() + pause > deadline:
            raise kind(redact(f"{what} {message}", storage_options))
        time.sleep(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, 8)


def _secrets(value: Any, secret: bool = False) -> Iterator[str]:
    """Yield the texts in some options that lie, at any depth, under a name that suggests a secret."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _secrets(inner, secret or name == "headers" or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _secrets(inner, secret)
    elif secret and value and isinstance(value, str):
        yield value


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error, and then each that it was raised from."""
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    """The HTTP status behind a fault, as botocore, aiohttp and gcsfs keep it."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        status = getattr(cause, "status", None) or getattr(cause, "code", None)
        if isinstance(response, Mapping):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        if isinstance(status, int):
            return status
    return None


def is_passing(error: BaseException) -> bool:
    """Whether trying again may help."""
    if _says(error, _UNTRUSTED):
        return False
    status = _status(error)
    if status is not None and (status in (408, 429) or (status >= 500 and status != 501)):
        return True
    for cause in _causes(error):
        if isinstance(cause, ConnectionError | TimeoutError) or _PASSING_NAME.search(type(cause).__name__):
            return True
    if status is None and getattr(error, "errno", None) in _PASSING_ERRNO:
        return True
    # The text of a fault that has a class or a file name of its own may hold the user's path, so it is not searched.
    plain = type(error) is OSError and error.filename is None
    return plain and bool(_PASSING_TEXT.search(str(error)))


def _is_from_storage(error: BaseException) -> bool:
    libraries = ("botocore", "aiobotocore", "aiohttp", "s3fs", "gcsfs", "google", "azure", "fsspec")
    return isinstance(error, OSError) or type(error).__module__.split(".")[0] in libraries or _says(error, _EXPIRED)


def _says(error: BaseException, pattern: str) -> bool:
    return any(re.search(pattern, str(cause)) for cause in _causes(error))


def _describe(error: BaseException, passing: bool) -> tuple[type[DupinError], str]:
    """Return the class of error for a fault of storage, and the words that follow the URL in its message."""
    detail = (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")
    status = _status(error)
    if passing:
        return StorageError, f"kept failing: {detail}. Check the storage service and run again."
    if _says(error, _UNTRUSTED):
        return InputError, (
            "has a certificate that is not trusted, or is for another host. Check the URL, or name the certificate's "
            "authority in SSL_CERT_FILE, or for S3 in AWS_CA_BUNDLE."
        )
    if _says(error, _EXPIRED):
        return AccessError, "is not open to this user: the credentials have expired. Renew them and run again."
    if isinstance(error, FileNotFoundError | NotADirectoryError) and status not in (401, 403):
        return AccessError, "does not exist. Check the path."
    if isinstance(error, PermissionError) or status in (401, 403) or "Credential" in type(error).__name__:
        return AccessError, f"is not open to this user: {detail}. Check the permissions and credentials."
    mistaken = isinstance(error, IsADirectoryError | FileExistsError) or "Validation" in type(error).__name__
    if mistaken or 400 <= (status or 0) < 500 or getattr(error, "errno", None) in (errno.EROFS, errno.ENAMETOOLONG):
        # S3 refuses a HEAD request that has an expired token with this status, and no reason.
        if status == 400:
            return AccessError, f"cannot be used: {detail}. Check the path, and that the credentials have not expired."
        return InputError, f"cannot be used: {detail}. Check the path."
    return StorageError, f"failed: {detail}."
