"""The guide's cluster on one machine: installed by `cluster.yaml`'s own lines, with Ray's autoscaler and roles."""

import contextlib
import copy
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import yaml
from bench.servers import HOST, free_ports

from support.s3_server import SECRET

ROOT = Path(__file__).parents[2]
GUIDE = (ROOT / "docs" / "cloud.md").read_text()
CLUSTER = yaml.safe_load((ROOT / "cluster.yaml").read_text())
PATIENCE = 300  # seconds, after which a command is taken to hang
NODE_CPUS = 2

_HEAD_ID, _HEAD_TYPE = "f" * 51 + "00000", "ray.head.default"  # fixed in Ray's provider for tests


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def policies(bucket):
    """Each role's policy for S3, from the guide's own commands, which are given an `aws` that prints them."""
    (commands,) = [block for block in blocks("sh") if "put-role-policy" in block]
    aws = 'aws() { if [ "$2" = put-role-policy ]; then echo "$4 $8"; fi; }\n'
    printed = subprocess.check_output(["bash", "-c", aws + commands], env={"BUCKET": bucket[5:]}, text=True)
    statements = {"head": [], "worker": []}
    for role, document in re.findall(r"dupin-ray-(\w+) (.*arn:aws:s3.*)", printed):
        statements[role] += json.loads(document)["Statement"]
    return {role: {"Version": "2012-10-17", "Statement": some} for role, some in statements.items()}


def install(home):
    """Do to `home` what `ray up` does to a node, short of apt. Packages come from what `make setup` has fetched."""
    for target, source in CLUSTER["file_mounts"].items():
        place = home / target.removeprefix("~/")
        place.parent.mkdir(exist_ok=True)
        if (ROOT / source).is_dir():
            shutil.copytree(ROOT / source, place, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / source, place)
    (home / ".bashrc").touch()
    environment = _environment(home, Path(sys.executable).parent) | {
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": str(ROOT / ".venv" / "wheels"),
        "UV_OFFLINE": "1",
        "UV_CACHE_DIR": str(ROOT / ".venv" / "cache"),
    }
    for command in CLUSTER["setup_commands"]:
        if not re.search("cloud-init|sudo", command):
            subprocess.run(["bash", "-c", command], env=environment, cwd=home, check=True, timeout=PATIENCE)
    # A node gives its agents only seconds to start, which on a busy machine is too little to compile them as well.
    agents = "import ray.dashboard.agent, ray.dashboard.modules.reporter.reporter_agent, ray.scripts.scripts"
    subprocess.run([home / "venv/bin/python", "-c", agents], env=environment, cwd=home, check=True, timeout=PATIENCE)


def _environment(home, programs):
    """That of a node. It keeps NUMBA_CACHE_DIR, so that it need not compile what other tests have."""
    inherited = {name: value for name, value in os.environ.items() if not re.match("PYTHON|VIRTUAL_ENV", name)}
    return inherited | {"HOME": str(home), "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}


class Head:
    """A head without CPUs, whose autoscaler may start two nodes. They reach S3 through `proxy`, each by its role.

    It is what `ray.cluster_utils.AutoscalingCluster` starts. That class needs a file that Ray's wheel lacks, and runs
    `ray stop`, which would end every Ray on the machine.
    """

    def __init__(self, home, proxy, roles):
        self.log = home / "head.log"
        port, dashboard, agent, self.metrics_port = free_ports(4)
        self.ports = (dashboard, agent)
        for kind, role in ((_HEAD_TYPE, "head"), ("worker", "worker")):
            (home / f"{kind}.json").write_text(json.dumps({"Version": 1, **roles[role]}, default=str))
        (home / "aws").write_text(f"[default]\ncredential_process = sh -c 'cat {home}/$RAY_NODE_TYPE_NAME.json'\n")
        # Without a file of this name, Ray asks cloud metadata addresses where it is.
        (home / "ray_bootstrap_config.yaml").write_text(json.dumps(_on_this_machine(port)))
        self.environment = _environment(home, home / "venv" / "bin") | {
            "RAY_TMPDIR": str(home),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_API_SERVER_ADDRESS": f"http://{HOST}:{dashboard}",
            "no_proxy": HOST,
        }
        node = {
            "AWS_ENDPOINT_URL": proxy.url,
            "AWS_CONFIG_FILE": str(home / "aws"),
            "RAY_FAKE_CLUSTER": "1",
            "RAY_enable_autoscaler_v2": "1",  # these three as `ray up` sets them
            "RAY_CLOUD_INSTANCE_ID": _HEAD_ID,
            "RAY_NODE_TYPE_NAME": _HEAD_TYPE,
            "RAY_metrics_report_interval_ms": "1000",
            "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        }
        command = CLUSTER["head_start_ray_commands"][-1].partition(";")[2] + (
            f" --block --port={port} --object-store-memory={100 << 20} --min-worker-port=0 --max-worker-port=0"
            f" --dashboard-port={dashboard} --dashboard-agent-listen-port={agent}"
            f" --metrics-export-port={self.metrics_port}"
        )
        with self.log.open("w") as log:
            self.process = psutil.Popen(
                ["bash", "-c", f"exec {command}"], env=self.environment | node, cwd=home, stdout=log, stderr=log
            )

    def wait_until_it_takes_jobs(self):
        deadline = time.monotonic() + PATIENCE
        while not {address.port for address in self.listening()} >= set(self.ports):
            assert self.process.poll() is None and time.monotonic() < deadline, self._complaints()
            time.sleep(0.2)

    def _complaints(self):
        logs = [self.log, *self.log.parent.glob("ray/session_latest/logs/*.err")]
        return "\n".join(f"{log.name}: {text[-3000:]}" for log in logs if (text := log.read_text()))

    def listening(self):
        addresses = []
        for process in self.process.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                addresses += [c.laddr for c in process.net_connections("tcp") if c.status == psutil.CONN_LISTEN]
        return addresses

    def submit(self, line, **variables):
        """Run a line of the guide in a shell that has no S3 credentials. Return its exit status and its output."""
        run = subprocess.run(
            ["bash", "-c", line],
            env=self.environment | variables,
            cwd=ROOT,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE,
        )
        assert SECRET not in run.stdout
        return run.returncode, run.stdout

    def stop(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [self.process, *self.process.children(recursive=True)]
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            psutil.wait_procs(family, timeout=1)


def _on_this_machine(port):
    """`cluster.yaml`, with processes for instances."""
    from ray.autoscaler._private.util import prepare_config

    provider = {
        "type": "external",
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "gcs_address": f"{HOST}:{port}",
        "launch_multiple": True,
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    }
    worker = {"max_workers": 2, "resources": {"CPU": NODE_CPUS, "object_store_memory": 100 << 20}}
    launched = prepare_config(copy.deepcopy(CLUSTER))
    types = launched["available_node_types"]
    types = {_HEAD_TYPE: types["head"], "worker": types["worker"] | worker}
    return launched | {
        "provider": provider,
        "available_node_types": types,
        "head_node_type": _HEAD_TYPE,
        "file_mounts": {},
    }
