"""Settings and fixtures for every test. The environment is set before anything can import Ray."""

import gc
import os
import re
import signal

import pytest
from hypothesis import HealthCheck, settings
from support.known import DATA
from support.rays import users_ray
from support.s3_server import ON_MINIO, s3  # noqa: F401

os.environ.update(
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    AWS_EC2_METADATA_DISABLED="true",
    RAY_worker_niceness="0",  # or the tests that run beside these would starve their workers
    RAY_DEDUP_LOGS="0",  # or Ray is silent about a worker that dies soon after an earlier test's
    NO_GCE_CHECK="true",
)
for name in [name for name in os.environ if re.match("RAY_ADDRESS|AWS_(?!EC2_METADATA_DISABLED)|GOOGLE_APP", name)]:
    del os.environ[name]  # a developer's own cluster and credentials

# A shell starts a background job with Ctrl-C ignored, and the processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Numba and Hypothesis make many small objects. At Python's own threshold, collecting them takes much of the time.
gc.set_threshold(100_000)

settings.register_profile("quick", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public graphs with known answers."""
    if not DATA.is_dir():
        pytest.skip("the public graphs are not in ../shared/data")
    return DATA


@pytest.fixture(scope="module")
def ray_cluster():
    """A user's Ray of one node with three CPUs, connected. While it is, every detection in the module runs on it."""
    with users_ray([3]) as cluster:
        yield cluster


def pytest_collection_modifyitems(config, items):
    """On MinIO, run the tests that use S3 and no others. On moto, run all but those that need MinIO."""

    def belongs(item):
        return "s3" in item.fixturenames if ON_MINIO else not item.get_closest_marker("needs_minio")

    config.hook.pytest_deselected(items=[item for item in items if not belongs(item)])
    items[:] = filter(belongs, items)


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold a time stamp, which would give a test another name in every run."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _unless_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _unless_skipped_in_ci((yield))


def _unless_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped when CI is set: {report.longrepr}"
    return report
