"""Reaching files by URL: the file system, retries on transient faults, and messages free of credentials."""

from __future__ import annotations

import errno
import os
import random
import re
import time
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import unquote

from dupin_ray.base.errors import DupinError, InputError, StorageError

T = TypeVar("T")

PATIENCE = 60.0  # Storage is given up after this many seconds of retries.
# The wait for the credentials of a cloud machine's role is shorter, since there may well be no role.
ROLE_PATIENCE = 10.0
CONNECTIONS = 64  # One process may have this many requests open.
HIDDEN = "***"  # This stands for a secret in a message.
_FIRST_PAUSE = 0.1  # The pause between tries starts at this many seconds, and doubles up to the longest.
_LONGEST_PAUSE = 8
_LONG_SECRET = 8  # A secret with fewer characters could also occur inside an ordinary word.

# The schemes of URLs, and for each the extra of dupin-ray and the package that it needs.
S3 = ("s3", "s3a")
_GCS = ("gs", "gcs")
_EXTRAS = {"s3": ("s3", "s3fs"), "s3a": ("s3", "s3fs"), "gs": ("gcs", "gcsfs"), "gcs": ("gcs", "gcsfs")}
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://")

# This matches the login of a URL, from after `://` up to and including `@`.
# A secret key may hold a slash, so a `name:secret@` is matched across slashes, unless it reads as `host:port/`.
_USERINFO = re.compile(r"(?<=://)(?:[^\s/:@]*:(?!\d+/)[^\s@]*@(?:[^\s/@]*@)*|[^\s/]*@)")
# This matches a URL with a query string, less any punctuation after it. Its group is the part up to and including `?`.
_QUERY = re.compile(r"(://[^\s?]*\?)[\w.%-]+=[^\s'\"]*?(?=[.,:;)]?(?:[\s'\"]|$))")
# This matches the name of a storage option that may hold a secret.
_SECRET_NAME = re.compile(r"key|secret|token|pass|credential|auth|sig|sas|cookie|connection_string", re.IGNORECASE)

# A transient fault shows in the name of its class, in its message, or in its errno.
_TRANSIENT_NAME = re.compile(
    r"Timeout|Connect|Disconnect|Payload|IncompleteRead|Streaming|Throttl|HTTPClientError"
    r"|RetrievalError|TransportError|IDPCommunication"  # in fetching the credentials of a role
)
_TRANSIENT_TEXT = re.compile(
    r"slow ?down|throttl|reduce your request rate|too many requests|timed? ?out|unavailable|internal ?(server )?error"
    r"|bad gateway|connection (reset|closed|aborted)|try again|\((429|50\d)\)",
    re.IGNORECASE,
)
_TRANSIENT_ERRNO = {errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.ETIMEDOUT, errno.ENETUNREACH, errno.EHOSTUNREACH}

# These patterns match the messages of two faults that are not transient.
_EXPIRED = "ExpiredToken|token has expired|credentials are still expired"  # the last in botocore's bare RuntimeError
_UNTRUSTED = "CERTIFICATE_VERIFY_FAILED"


class AccessError(InputError):
    """A file could not be reached as it was listed. Unlike a fault in its content, this may be transient."""


def protocol(url: str | os.PathLike[str]) -> str:
    """The scheme of `url`, which is `file` for a plain path."""
    match = _SCHEME.search(os.fspath(url))
    scheme = match[1].lower() if match else "file"
    return "file" if scheme == "local" else scheme


def local_path(url: str) -> str:
    """Return a local path or URL as a path, which may be relative."""
    return os.path.expanduser(re.sub(r"^(file|local)://", "", url, flags=re.IGNORECASE))


def with_endpoint(url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a copy of `storage_options` that names the S3 endpoint of the environment, unless they name their own.

    Workers do not share this process's environment, so the endpoint must reach them as an option.
    """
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
        problem = _missing_package(scheme, error)
    except (ValueError, TypeError) as error:
        problem = f"cannot be opened: {error}. Check the URL and its storage options."
    else:
        if "s3" in fs.protocol:
            retrying(lambda: _sign_in(fs), url, options)
        return fs, path
    # This is raised outside the `except` blocks, so that the original, which may hold a secret, is not chained to it.
    raise InputError(redact(f"{url} {problem}", storage_options))


def _missing_package(scheme: str, error: ImportError) -> str:
    """Return the words that follow a URL in the message that says what to install for it."""
    if scheme not in _EXTRAS:
        return f"needs a package that is not installed: {error}"
    extra, package = _EXTRAS[scheme]
    return f"needs the {extra} extra. Run `pip install {package}`, or `pip install '.[{extra}]'` in the checkout."


def _for_fsspec(url: str, storage_options: Mapping[str, Any] | None) -> tuple[str, dict[str, Any]]:
    """Return a remote URL and its options as fsspec should get them: without caches, and with S3's login as options."""
    scheme = protocol(url)
    options = with_endpoint(url, storage_options)
    is_chained = "::" in url.partition("://")[0]  # as in simplecache::s3://bucket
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
    """Connect `fs` to S3 until its client has credentials or needs none. Raise if ROLE_PATIENCE runs out first.

    A client that is made while an EC2 role does not answer has no credentials and never asks again, so it is replaced.
    """
    from botocore import UNSIGNED
    from botocore.exceptions import NoCredentialsError

    client = fs.s3
    deadline = time.monotonic() + ROLE_PATIENCE
    while client._get_credentials() is None and client.meta.config.signature_version is not UNSIGNED:
        roles_are_disabled = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
        if time.monotonic() > deadline or roles_are_disabled:
            raise NoCredentialsError
        time.sleep(random.uniform(0.5, 1))
        client = fs.connect(refresh=True)


def redact(text: object, storage_options: Mapping[str, Any] | None = None) -> str:
    """Return `text` without the logins and query strings of its URLs, and without the secrets of the options."""
    text = str(text)
    # The longest go first, since one secret may hold another.
    for secret in sorted(_secrets(storage_options or {}), key=len, reverse=True):
        pattern = re.escape(secret)
        if len(secret) < _LONG_SECRET:
            pattern = rf"(?<!\w){pattern}(?!\w)"  # It is hidden only where it is a whole word.
        text = re.sub(pattern, HIDDEN, text)
    without_logins = _USERINFO.sub("", text)
    return _QUERY.sub(rf"\1{HIDDEN}", without_logins)


def retrying(
    action: Callable[[], T],
    what: object = "storage",
    storage_options: Mapping[str, Any] | None = None,
    *,
    patience: float = PATIENCE,
) -> T:
    """Return `action()`, trying again with growing pauses while storage has a transient fault.

    `what` is the URL, for messages. A fault of the user's (not found, not allowed) is an InputError at once, and any
    other fault of storage ends as a StorageError. Both are raised outside the `except` block, so that the original,
    which may hold a secret, is not chained to them.
    """
    deadline = time.monotonic() + patience
    pause = _FIRST_PAUSE
    while True:
        try:
            return action()
        except DupinError:
            raise
        except Exception as error:
            transient = is_transient(error)
            if not transient and not _is_from_storage(error):
                raise
            error_class, message = _describe(error, transient)
        if not transient or time.monotonic() + pause > deadline:
            raise error_class(redact(f"{what} {message}", storage_options))
        time.sleep(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE)


def _secrets(value: Any, *, is_secret: bool = False) -> Iterator[str]:
    """Yield the texts in some options that lie, at any depth, under a name that suggests a secret.

    `is_secret` says that `value` itself lies under such a name.
    """
    if isinstance(value, Mapping):
        for name, inner in value.items():
            suggests_secret = name == "headers" or bool(_SECRET_NAME.search(str(name)))
            yield from _secrets(inner, is_secret=is_secret or suggests_secret)
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _secrets(inner, is_secret=is_secret)
    elif is_secret and value and isinstance(value, str):
        yield value


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error, and then each that it was raised from."""
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    """Return the HTTP status behind a fault, from where botocore, aiohttp or gcsfs keeps it, or None."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        status = getattr(cause, "status", None) or getattr(cause, "code", None)
        if isinstance(response, Mapping):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        if isinstance(status, int):
            return status
    return None


def is_transient(error: BaseException) -> bool:
    """Whether `error` may go away by itself, so that trying again may help."""
    if _says(error, _UNTRUSTED):
        return False
    status = _status(error)
    if status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
        return True
    is_server_fault = status is not None and status >= HTTPStatus.INTERNAL_SERVER_ERROR
    if is_server_fault and status != HTTPStatus.NOT_IMPLEMENTED:
        return True
    for cause in _causes(error):
        if isinstance(cause, ConnectionError | TimeoutError) or _TRANSIENT_NAME.search(type(cause).__name__):
            return True
    if status is None and getattr(error, "errno", None) in _TRANSIENT_ERRNO:
        return True
    # The text of a fault that has a class or a file name of its own may hold the user's path, so it is not searched.
    is_bare = type(error) is OSError and error.filename is None
    return is_bare and bool(_TRANSIENT_TEXT.search(str(error)))


def _is_from_storage(error: BaseException) -> bool:
    """Whether `error` comes from the operating system or a storage library, or says that credentials have expired."""
    libraries = ("botocore", "aiobotocore", "aiohttp", "s3fs", "gcsfs", "google", "azure", "fsspec")
    package = type(error).__module__.split(".")[0]
    return isinstance(error, OSError) or package in libraries or _says(error, _EXPIRED)


def _says(error: BaseException, pattern: str) -> bool:
    """Whether `pattern` matches the message of `error`, or of an error that it was raised from."""
    return any(re.search(pattern, str(cause)) for cause in _causes(error))


def _describe(error: BaseException, transient: bool) -> tuple[type[DupinError], str]:
    """Return the class of error for a fault of storage, and the words that follow the URL in its message."""
    detail = (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")
    status = _status(error)
    if transient:
        return StorageError, f"kept failing: {detail}. Check the storage service and run again."
    if _says(error, _UNTRUSTED):
        return InputError, (
            "has a certificate that is not trusted, or is for another host. Check the URL, or name the certificate's "
            "authority in SSL_CERT_FILE, or for S3 in AWS_CA_BUNDLE."
        )
    if _says(error, _EXPIRED):
        return AccessError, "is not open to this user: the credentials have expired. Renew them and run again."
    is_denied = status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
    if isinstance(error, FileNotFoundError | NotADirectoryError) and not is_denied:
        return AccessError, "does not exist. Check the path."
    if isinstance(error, PermissionError) or is_denied or "Credential" in type(error).__name__:
        return AccessError, f"is not open to this user: {detail}. Check the permissions and credentials."
    if status == HTTPStatus.BAD_REQUEST:
        # S3 refuses a HEAD request that has an expired token with this status, and no reason.
        return AccessError, f"cannot be used: {detail}. Check the path, and that the credentials have not expired."
    if _is_bad_request(error, status):
        return InputError, f"cannot be used: {detail}. Check the path."
    return StorageError, f"failed: {detail}."


def _is_bad_request(error: BaseException, status: int | None) -> bool:
    """Whether the fault lies in what was asked for, such as a path that names a folder or is too long."""
    return (
        isinstance(error, IsADirectoryError | FileExistsError)
        or "Validation" in type(error).__name__
        or (status is not None and 400 <= status < 500)
        or getattr(error, "errno", None) in (errno.EROFS, errno.ENAMETOOLONG)
    )
