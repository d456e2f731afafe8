"""The other tools, as programs. The Python ones are the scripts in `peer_scripts`, which print JSON."""

from __future__ import annotations

import json
import re
import sys
from pathlib import Path

from bench.measure import Program, Run
from dupin_ray.cluster.team import usable_cores


def script(name: str, *arguments: object) -> Program:
    path = Path(__file__).parent / "peer_scripts" / f"{name}.py"
    return Program([sys.executable, path, *arguments], lambda output: Run(**json.loads(output)))


def gbbs_edges(program: Path, graph: Path) -> Program:
    """The same algorithm as `dg` with `--pruning none`. It prints twice the density."""
    return _gbbs([program, "-eps", 0.1], graph, r"Density of .*? is: ([\d.e+]+)", 2)


def gbbs_cliques(program: Path, graph: Path, k: int) -> Program:
    """From its second round it peels with k times the paper's threshold. It prints k times the density."""
    flags = ["-k", k, "--directType", "DEGREE", "--peel", "--approxpeel", "--approxeps", 0.1]
    return _gbbs([program, *flags], graph, r"Density of .*? is: ([\d.e+]+)", k)


def _gbbs(command: list[object], graph: Path, density: str, factor: int) -> Program:
    """The second of two rounds is timed, without loading."""

    def parse(output: str) -> Run:
        seconds = float(re.findall(r"### Running Time: ([\d.e+-]+)", output)[-1])
        return Run({"peel": seconds}, float(re.findall(density, output)[-1]) / factor)

    return Program([*command, "-rounds", 2, "-s", "-b", graph], parse, {"PARLAY_NUM_THREADS": str(usable_cores())})
