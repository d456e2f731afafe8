"""The `demo` command: plant rings in generated payments, find them on two Ray workers, and score the answer.

The payments are four weeks of the generator's "towns", whose people have honest communities and habits. One ring of
each kind is planted in the last week, which is searched against the three before it.
"""

import importlib.util
import tempfile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dupin_ray.api import detect
from dupin_ray.base.progress import log
from dupin_ray.base.storage import redact
from dupin_ray.generate import RINGS_FILE, generate, towns
from dupin_ray.generate.fraud import KINDS
from dupin_ray.result import Result

ROWS = 600_000


def run_demo(output: str, seed: int) -> str:
    """Run the demo, write its result to `output`, and return the text to print: the rings, and their scores."""
    can_report = importlib.util.find_spec("jinja2") is not None
    with tempfile.TemporaryDirectory(prefix="dupin-demo") as folder:
        rows = generate(folder, shape="towns", rows=ROWS, rings=len(KINDS), seed=seed)
        log.info("Generated %s payments over four weeks, with %d rings in the last.", f"{rows:,}", len(KINDS))
        truth = pq.read_table(f"{folder}/{RINGS_FILE}")
        result = detect(
            folder,
            metric="surprise",
            bipartite=True,
            top="all",
            time="time",
            since=str(towns.FIRST_DAY + towns.PAST_DAYS),
            history=f"{towns.PAST_DAYS}d",
            workers=2,
            output=output,
            overwrite=True,
            transactions=True,
            report=can_report,
        )
    place = redact(output)
    advice = f"Open {place}/report.html." if can_report else "For a report, pip install '.[report]' in the checkout."
    return "\n".join([str(result), "", *_scores(result, truth), "", f"The result is in {place}. {advice}"])


def _scores(result: Result, truth: pa.Table) -> list[str]:
    """Return a line for each planted ring on the found ring that holds most of it, and a line on false alarms.

    `truth` has the `id` and the `ring` of each planted member. Planted and found rings are both numbered from 1.
    """
    ring_of_member = result.members["ring"].to_numpy()
    lines = []
    matched = set()
    for planted_ring, kind in enumerate(KINDS, 1):
        planted_ids = truth["id"].filter(pc.equal(truth["ring"], planted_ring))
        is_planted = pc.is_in(result.members["id"], planted_ids).to_numpy()
        # There is no ring 0. If no found ring holds a planted member, ring 1 is taken.
        hits_by_ring = np.bincount(ring_of_member[is_planted], minlength=2)
        best_ring = int(hits_by_ring[1:].argmax()) + 1
        hits = hits_by_ring[best_ring]
        if hits:
            matched.add(best_ring)
        others = (ring_of_member == best_ring).sum() - hits
        lines.append(
            f"Planted ring {planted_ring} ({kind}): found {hits} of {len(planted_ids)} members "
            f"({hits / len(planted_ids):.0%}) in ring {best_ring}, with {others} others."
        )
    false_alarms = sum(ring.ring not in matched for ring in result.rings)
    return [*lines, f"False alarms: {false_alarms}."]
