"""The `demo` command: plant five schemes in a wallet's payments, find them in one run, and score the answer.

The wallet has six weeks of honest habits. The schemes lie in its last eight days, which two Ray workers search against
the days before.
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
from dupin_ray.generate import RINGS_FILE, generate
from dupin_ray.generate.wallet import FIRST_DAY, PAST_DAYS, SCHEMES
from dupin_ray.result import Result

ROWS = 300_000
SHARED = ("device_id", "card_id")
WINDOW = {"time": "time", "since": str(FIRST_DAY + PAST_DAYS), "history": f"{PAST_DAYS}d"}


def run_demo(output: str, seed: int) -> str:
    """Run the demo, write its result to `output`, and return the text to print: the rings, and their scores."""
    can_report = importlib.util.find_spec("jinja2") is not None
    with tempfile.TemporaryDirectory(prefix="dupin-demo") as folder:
        rows = generate(folder, shape="wallet", rows=ROWS, rings=len(SCHEMES), seed=seed)
        log.info("Generated %s payments over six weeks, with %d schemes at their end.", f"{rows:,}", len(SCHEMES))
        truth = pq.read_table(f"{folder}/{RINGS_FILE}")
        result = detect(
            folder,
            metric="surprise",
            top="all",
            **WINDOW,
            shared=SHARED,
            workers=2,
            output=output,
            overwrite=True,
            transactions=True,
            report=can_report,
        )
    place = redact(output)
    advice = f"Open {place}/report.html." if can_report else "For a report, pip install '.[report]' in the checkout."
    parts = [[str(result)], _scores(result, truth), _commands(seed), [f"The result is in {place}. {advice}"]]
    return "\n\n".join("\n".join(lines) for lines in parts)


def _commands(seed: int) -> list[str]:
    """Return the lines that tell how to do the same by hand."""
    flags = [f"--{name} {value}" for name, value in WINDOW.items()] + [f"--shared {column}" for column in SHARED]
    return [
        "These two commands do the same:",
        f"  dupin-ray generate wallet/ --shape wallet --rows {ROWS} --seed {seed}",
        f"  dupin-ray detect wallet/ --metric surprise --top all {' '.join(flags)} --transactions --report -o rings/",
    ]


def _scores(result: Result, truth: pa.Table) -> list[str]:
    """Return a line for each planted ring on the found ring that holds most of it, and a line on false alarms.

    `truth` has the `id` and the `ring` of each planted member. Planted and found rings are both numbered from 1.
    """
    ring_of_member = result.members["ring"].to_numpy()
    lines = []
    matched = set()
    for planted_ring, kind in enumerate(SCHEMES, 1):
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
