"""Finds ten `fd` rings on Ray, and counts the barriers of the search, to each of which it can add a delay.

Usage: counted_search.py GRAPH WORKERS MILLISECONDS. It also runs on earlier releases: put their checkout in PYTHONPATH.
"""

import json
import sys
import time
from typing import Any

import dupin_ray as dr
from dupin_ray.cluster.actors import RayTeam
from dupin_ray.driver import detection

RINGS = 10

graph, workers, delay = sys.argv[1], int(sys.argv[2]), float(sys.argv[3]) / 1000
counts = {"barriers": 0, "steps": 0}
usual_run, usual_find_rings = RayTeam.run, detection.find_rings


def delayed_run(team: RayTeam, steps: Any, args_by_rank: Any) -> list[Any]:
    results = usual_run(team, steps, args_by_rank)
    counts["barriers"] += 1
    counts["steps"] += len(steps)
    time.sleep(delay)
    return results


def find_rings(*args: Any, **keywords: Any) -> Any:
    """The graph is loaded by now, so only the search is counted and delayed."""
    RayTeam.run = delayed_run  # type: ignore[method-assign, assignment]
    return usual_find_rings(*args, **keywords)


detection.find_rings = find_rings
result = dr.detect(graph, metric="fd", top=RINGS, workers=workers)
search = sum(result.seconds[phase] for phase in ("peel", "refine", "gather"))
summary = counts | {"rings": len(result.rings), "package": dr.__file__}
print(
    json.dumps(
        {"seconds": result.seconds | {"search": search}, "density": result.rings[-1].density, "summary": summary}
    )
)
