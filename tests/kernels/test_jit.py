"""Kernels are cached where they can be, run where they cannot, and have their bounds checked on request."""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dupin_ray
from dupin_ray.kernels import jit

SCRIPT = """
import numpy as np
from dupin_ray.kernels.dense import peel
offsets = np.array([0, 5, 7])[:LENGTH]
print(peel.volume(np.array([1], np.uint32), offsets, offsets[1:]))
"""


def run(package, length, **environment):
    script, outside = SCRIPT.replace("LENGTH", str(length)), {"NUMBA_CACHE_DIR", "NUMBA_BOUNDSCHECK"}
    inherited = {name: value for name, value in os.environ.items() if name not in outside}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=package.parent, env=inherited | environment, capture_output=True, text=True
    )
    return done.stdout + done.stderr


def copy_of_the_package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(dupin_ray.__file__).parent, tmp_path / "dupin_ray", ignore=ignored)


def test_a_kernel_runs_where_no_folder_can_be_written(tmp_path):
    package = copy_of_the_package(tmp_path)
    (blocked := package / "kernels" / "dense" / "__pycache__").write_text("a file, which stops even root")
    assert run(package, 3, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "2\n"
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_cache_does_not_serve_unchecked_code_when_checks_are_on(tmp_path):
    package = copy_of_the_package(tmp_path)
    assert run(package, 3) == "2\n" and len(list(package.rglob("*.nbc"))) == 1
    assert "IndexError" in run(package, 2, NUMBA_BOUNDSCHECK="1")


def test_installs_that_share_a_cache_compile_a_kernel_once_between_them(tmp_path):
    packages = [copy_of_the_package(tmp_path / name) for name in ("one", "other")]
    sharing = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    with ThreadPoolExecutor() as pool:
        said = "".join(pool.map(lambda package: run(package, 3, **sharing), packages))
    assert (said.count("data saved"), said.count("data loaded"), said.count("\n2\n")) == (1, 1, 2)


def test_the_cache_is_keyed_on_every_file_that_a_kernel_takes_code_or_constants_from():
    package = Path(dupin_ray.__file__).parent
    texts = [text for path in package.rglob("*.py") if re.search(r"^@(kernel|helper)$", text := path.read_text(), re.M)]
    imported = {name for text in texts for name in re.findall(r"^from dupin_ray\.?(\S*) import", text, re.MULTILINE)}
    imported.remove("base.arrays")  # Kernels take only annotations from it.
    assert {package / f"{name.replace('.', '/')}.py" for name in imported} == set(jit.SHARED_FILES)
