"""A handle on a lake table as input: a `DeltaTable` or a pyiceberg `Table`.

It tells where the table lies, which version it is at, and the library's storage settings, which are translated into the
options of an fsspec file system.

Neither library is imported here. An object is known by the names of its classes.
"""

from __future__ import annotations

import json
import posixpath
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from dupin_ray.base import storage
from dupin_ray.read.files.lakes.delta import DeltaLog
from dupin_ray.read.files.lakes.iceberg import IcebergLog
from dupin_ray.read.files.lakes.iceberg_metadata import MetadataFile
from dupin_ray.read.files.lakes.log import Log
from dupin_ray.read.files.store import Address, FileStore

# For each option of the file system, the names that deltalake and pyiceberg have for it, in lower case. The first
# name that is set counts. "region", "virtual" and "key_as_json" are no options of fsspec, and are translated further.
_S3 = {
    "key": ("aws_access_key_id", "access_key_id", "s3.access-key-id", "client.access-key-id"),
    "secret": ("aws_secret_access_key", "secret_access_key", "s3.secret-access-key", "client.secret-access-key"),
    "token": ("aws_session_token", "aws_token", "session_token", "token", "s3.session-token", "client.session-token"),
    "endpoint_url": (
        "aws_endpoint_url_s3",
        "aws_endpoint_url",
        "aws_endpoint",
        "endpoint_url",
        "endpoint",
        "s3.endpoint",
    ),
    "profile": ("aws_profile", "s3.profile-name", "client.profile-name"),
    "anon": ("aws_skip_signature", "skip_signature", "s3.anonymous"),
    "requester_pays": ("aws_request_payer", "request_payer"),
    "region": ("aws_region", "region", "aws_default_region", "default_region", "s3.region", "client.region"),
    "virtual": ("aws_virtual_hosted_style_request", "virtual_hosted_style_request", "s3.force-virtual-addressing"),
}
_GCS = {
    "token": (
        "google_service_account",
        "google_service_account_path",
        "service_account",
        "service_account_path",
        "google_application_credentials",
        "gcs.oauth2.token",
    ),
    "key_as_json": ("google_service_account_key", "service_account_key"),
    "project": ("gcs.project-id",),
    "endpoint_url": ("gcs.service.host",),
}
_AZURE = {
    "account_name": ("azure_storage_account_name", "account_name", "adls.account-name"),
    "account_key": (
        "azure_storage_account_key",
        "azure_storage_access_key",
        "account_key",
        "access_key",
        "adls.account-key",
    ),
    "sas_token": ("azure_storage_sas_token", "azure_storage_sas_key", "sas_token", "sas_key", "adls.sas-token"),
    "connection_string": ("adls.connection-string",),
    "tenant_id": ("azure_storage_tenant_id", "azure_tenant_id", "tenant_id", "adls.tenant-id"),
    "client_id": ("azure_storage_client_id", "azure_client_id", "client_id", "adls.client-id"),
    "client_secret": ("azure_storage_client_secret", "azure_client_secret", "client_secret", "adls.client-secret"),
}
_LOGIN = ("key", "secret", "token", "profile", "anon")  # the options of S3 that say who is asking


def is_handle(item: object) -> bool:
    """Whether `item` is a table object of either library."""
    return _is_a(item, "deltalake", "DeltaTable") or _is_a(item, "pyiceberg", "Table")


def log_of(table: Any, options: Mapping[str, Any] | None) -> Log:
    """Return the log of a table object, at the version that the object is at. Its own settings outrank `options`."""
    if _is_a(table, "deltalake", "DeltaTable"):
        store = _store_of(unquote(table.table_uri), table._storage_options or {}, options)
        return DeltaLog(store, store.path.rstrip("/"), version=table.version())
    # The settings of a store have a dot in their names. The catalog's own `token` has none, and must not reach it.
    settings = {name: value for name, value in table.io.properties.items() if "." in name}
    # The metadata comes from the object, so its file need not exist. The path only shows where the table lies.
    metadata_url = table.metadata_location or f"{table.location()}/metadata/unwritten"
    store = _store_of(metadata_url, settings, options)
    place = {"location": table.metadata.location, "properties": table.metadata.properties}
    file = MetadataFile(posixpath.basename(store.path), place, parsed=table.metadata)
    return IcebergLog.at_metadata(store, store.path, file)


def _is_a(item: object, package: str, name: str) -> bool:
    """Whether `item` is an instance of a class called `name` from anywhere in `package`."""
    return any(kind.__name__ == name and kind.__module__.partition(".")[0] == package for kind in type(item).__mro__)


def _store_of(url: str, settings: Mapping[str, Any], options: Mapping[str, Any] | None) -> FileStore:
    """Return the store at `url`, with a handle's `settings` laid over the user's `options`."""
    address = Address.of(url)
    given = dict(options or {})
    if address.scheme == "file" and not address.host:
        return FileStore(address.path, given)
    if address.scheme == "s3":
        s3_url = url if storage.protocol(url) in storage.S3 else f"s3://{address.path}"
        return FileStore(s3_url, _s3_options(settings, given))
    if address.scheme == "gs":
        own = _translated(settings, _GCS)
        if "key_as_json" in own:
            own["token"] = json.loads(own.pop("key_as_json"))
        return FileStore(url, given | own)
    if address.scheme in ("abfs", "az"):
        return FileStore(url, given | _translated(settings, _AZURE))
    return FileStore(url, given)


def _s3_options(settings: Mapping[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the options of s3fs: those that the user has `given`, with a handle's own `settings` laid over them."""
    own = _translated(settings, _S3)
    for flag in ("anon", "requester_pays", "virtual"):
        if str(own.pop(flag, "")).lower() in ("true", "1", "yes", "on"):
            own[flag] = True
    if own.keys() & set(_LOGIN):  # The handle's login replaces the user's whole, since a mixture would not work.
        given = {name: value for name, value in given.items() if name not in _LOGIN}
    client = dict(given.get("client_kwargs") or {})
    if "endpoint_url" in own:
        client.pop("endpoint_url", None)
    if "region" in own:
        client["region_name"] = own.pop("region")
    if own.pop("virtual", False):
        own["config_kwargs"] = {**(given.get("config_kwargs") or {}), "s3": {"addressing_style": "virtual"}}
    return given | own | {"client_kwargs": client}


def _translated(settings: Mapping[str, Any], names: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    """Return the options that `settings` give a value. `names` has, for each option, what a setting may call it."""
    lower = {name.lower(): value for name, value in settings.items() if value}
    found = {option: [lower[name] for name in theirs if name in lower] for option, theirs in names.items()}
    return {option: values[0] for option, values in found.items() if values}
