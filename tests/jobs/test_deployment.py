"""The cluster configuration, the Kubernetes manifest and the scheduler examples, short of a real cloud."""

import contextlib
import itertools
import re
import runpy
import shlex
import subprocess
import tomllib
from importlib.metadata import distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support.nodes import CLUSTER, GUIDE, ROOT, blocks

from dupin_ray.generate import generate
from dupin_ray.schedule import run_scheduled

MANIFEST = yaml.safe_load((ROOT / "jobs" / "rayjob.yaml").read_text())
RAYJOB = MANIFEST["spec"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
JOB = runpy.run_path(str(ROOT / "jobs" / "scheduled_detect.py"))["main"]
LOCK = (ROOT / "requirements.lock").read_text()
LOCKED = dict(re.findall(r"^([\w-]+)==(\S+)", LOCK, re.MULTILINE))


def job_options(command):
    """What the scheduled job makes of the words that follow its name in `command`. The image has the checkout."""
    words = command.partition("scheduled_detect.py")[2].partition(">>")[0].replace("/opt/dupin-ray/jobs/", "")
    with contextlib.chdir(ROOT / "jobs"):
        return JOB.make_context("job", shlex.split(words)).params


@pytest.fixture(scope="module")
def launched():
    """The configuration with Ray's defaults for AWS filled in, as `ray up` would use it."""
    from ray.autoscaler._private.util import prepare_config

    return prepare_config(yaml.safe_load((ROOT / "cluster.yaml").read_text()))


def test_the_cluster_fits_rays_schema(launched):
    import jsonschema
    from ray.autoscaler._private.util import validate_config

    validate_config(launched)
    with pytest.raises(jsonschema.ValidationError):
        validate_config(launched | {"auth_mode": "tokens"})


def test_the_cluster_is_closed_to_the_outside(launched):
    assert launched["auth_mode"] == "token"
    assert re.findall(r"--dashboard-host=(\S+)", " ".join(launched["head_start_ray_commands"])) == ["127.0.0.1"]
    assert "security_group" not in launched["provider"]


def test_the_head_takes_no_partition_and_workers_scale_from_none(launched):
    head, worker = (launched["available_node_types"][name] for name in ("head", "worker"))
    assert head["resources"]["CPU"] == 0
    assert worker["min_workers"] == 0 < worker["max_workers"] <= launched["max_workers"]
    assert (
        f"for role in {' '.join(node['node_config']['IamInstanceProfile']['Name'] for node in (head, worker))};"
        in GUIDE
    )


def test_the_lock_holds_a_version_that_is_allowed_of_every_requirement():
    requirements = [*PROJECT["dependencies"], *itertools.chain(*PROJECT["optional-dependencies"].values())]
    for requirement in map(Requirement, requirements):
        if requirement.name != PROJECT["name"]:
            assert ">=" in str(requirement.specifier), f"{requirement} has no floor"
            assert LOCKED[canonicalize_name(requirement.name)] in requirement.specifier, "run `make lock`"
    assert "/" not in LOCK  # neither a registry nor a path


def test_what_is_deployed_is_what_is_tested():
    installed = {canonicalize_name(package.name): package.version for package in distributions()}
    assert {name: installed[name] for name in LOCKED if installed.get(name, LOCKED[name]) != LOCKED[name]} == {}
    image = (ROOT / "jobs" / "Dockerfile").read_text()
    assert re.search(r"FROM rayproject/ray:([\d.]+)", image)[1] == LOCKED["ray"]
    assert RAYJOB["rayClusterSpec"]["rayVersion"] == LOCKED["ray"]
    installs = [line for line in CLUSTER["setup_commands"] + image.splitlines() if "pip install" in line]
    assert len(installs) == 3 and all(re.search(r"--constraints? \S*requirements.lock", line) for line in installs)
    assert len({extras for line in installs for extras in re.findall(r"\[.*\]", line)}) == 1
    copied = {name for names in re.findall(r"^COPY (.*) \S+$", image, re.MULTILINE) for name in names.split()}
    assert copied == {Path(source).name for source in CLUSTER["file_mounts"].values()}


def test_the_kubernetes_schedule_outlasts_its_one_rayjob_and_removes_it():
    import kubernetes_validate

    cronjob, *others = yaml.safe_load_all((ROOT / "jobs" / "cronjob.yaml").read_text())
    for resource in (cronjob, *others):
        kubernetes_validate.validate(resource, "1.34", strict=True)
    assert cronjob["spec"]["concurrencyPolicy"] == "Forbid"
    pod = cronjob["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    steps = {step["name"]: " ".join(step["args"]) for step in pod["initContainers"] + pod["containers"]}
    assert int(re.search(r"--timeout=(\d+)s", steps["wait"])[1]) > RAYJOB["activeDeadlineSeconds"]
    assert set(re.findall(r"job/([\w-]+) ", " ".join(steps.values()))) == {MANIFEST["metadata"]["name"]}
    assert steps["clean"].startswith("delete rayjob/") and RAYJOB["shutdownAfterJobFinishes"]
    assert f"configmap {pod['volumes'][0]['configMap']['name']} --from-file jobs/rayjob.yaml" in GUIDE


def test_the_shell_commands_parse():
    commands = [command for key, value in CLUSTER.items() if key.endswith("_commands") for command in value]
    check = subprocess.run(["bash", "-n"], input="\n".join(commands + blocks("sh")), capture_output=True, text=True)
    assert (check.returncode, check.stderr) == (0, "")


def test_the_rayjob_asks_for_the_workers_it_starts():
    options, cluster = job_options(RAYJOB["entrypoint"]), RAYJOB["rayClusterSpec"]
    (group,) = cluster["workerGroupSpecs"]
    assert options["workers"] == group["replicas"]
    assert options["threads"] == int(group["template"]["spec"]["containers"][0]["resources"]["limits"]["cpu"])
    assert cluster["headGroupSpec"]["rayStartParams"]["num-cpus"] == "0"
    assert cluster["authOptions"] == {"mode": "token"}


def test_cron_airflow_and_kubernetes_run_the_same_job():
    (cron,), (dag,) = blocks("crontab"), blocks("python")
    submit = "".join(re.findall(r'^    "(.*)"$', dag, re.MULTILINE))
    airflow = job_options(re.sub(r"\{\{.*?\}\}", "2026-03-08", submit))
    assert job_options(cron) | {"at": "2026-03-08"} == airflow
    assert job_options(cron) | {"threads": 8} == job_options(RAYJOB["entrypoint"])
    assert "%" not in cron  # cron reads it as a line break


def test_the_examples_file_finds_planted_rings_and_not_the_honest_centre(tmp_path):
    options = tomllib.loads((ROOT / "jobs" / "job.toml").read_text())
    for rings in (0, 1):
        edges = str(tmp_path / f"in-{rings}")
        generate(edges, shape="towns", rows=20_000, rings=rings)
        here = {"edges": edges, "output": tmp_path / f"out-{rings}", "workers": None}
        assert len(run_scheduled(at="2026-01-29", **options | here).rings) == rings
