"""The cluster configuration, the Kubernetes manifest and the scheduler examples, short of a real cloud."""

import re
import runpy
import shlex
import subprocess
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
GUIDE = (ROOT / "docs" / "cloud.md").read_text()
CLUSTER = yaml.safe_load((ROOT / "cluster.yaml").read_text())
RAYJOB = yaml.safe_load((ROOT / "jobs" / "rayjob.yaml").read_text())["spec"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def job_options(command):
    """What the scheduled job makes of the words that follow its name in `command`."""
    words = shlex.split(command.partition("scheduled_detect.py")[2].partition(">>")[0])
    return runpy.run_path(str(ROOT / "jobs" / "scheduled_detect.py"))["main"].make_context("job", words).params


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


def test_nodes_install_this_checkout_with_extras_that_exist(launched):
    assert {Path(source).name for source in CLUSTER["file_mounts"].values()} >= {"dupin_ray", PROJECT["readme"]}
    assert all((ROOT / source).exists() for source in CLUSTER["file_mounts"].values())
    for commands in (launched["head_setup_commands"], launched["worker_setup_commands"], blocks("dockerfile")):
        (install,) = [command for command in commands if "pip install" in command]
        assert set(re.search(r"/dupin-ray\[(.*?)\]", install)[1].split(",")) <= set(PROJECT["optional-dependencies"])


def test_one_supported_version_of_ray_is_pinned_everywhere():
    pins = re.findall(r"ray(?:\[default\]==|:)(\d[\d.]+\d)", GUIDE + " ".join(CLUSTER["setup_commands"]))
    assert len(pins) == 3
    (pinned,) = {*pins, RAYJOB["rayClusterSpec"]["rayVersion"]}
    assert pinned in next(r for r in map(Requirement, PROJECT["dependencies"]) if r.name == "ray").specifier
    if pinned != version("ray"):
        pytest.skip(f"the deployment files pin Ray {pinned}, and these tests ran on {version('ray')}")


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


def test_the_cron_and_airflow_examples_give_the_same_job():
    (cron,), (dag,) = blocks("crontab"), blocks("python")
    submit = "".join(re.findall(r'^    "(.*)"$', dag, re.MULTILINE))
    airflow = job_options(re.sub(r"\{\{.*?\}\}", "2026-03-08", submit))
    assert job_options(cron) | {"at": "2026-03-08"} == airflow
    assert "%" not in cron  # cron reads it as a line break
