"""Plant four kinds of ring in the last week of some towns, find them on two Ray workers, and score the answer."""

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
    """Return the summary, and how much of each planted ring was found."""
    report = importlib.util.find_spec("jinja2") is not None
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
            report=report,
        )
    page = f"Open {redact(output)}/report.html." if report else "For a report, pip install '.[report]' in the checkout."
    return "\n".join([str(result), "", *_scores(result, truth), "", f"The result is in {redact(output)}. {page}"])


def _scores(result: Result, truth: pa.Table) -> list[str]:
    rings = result.members["ring"].to_numpy()
    lines, matched = [], set()
    for number, kind in enumerate(KINDS, 1):
        planted = truth["id"].filter(pc.equal(truth["ring"], number))
        hits = np.bincount(rings[pc.is_in(result.members["id"], planted).to_numpy()], minlength=2)
        ring = int(hits[1:].argmax()) + 1
        matched.add(ring)
        lines.append(
            f"Planted ring {number} ({kind}): found {hits[ring]} of {len(planted)} members "
            f"({hits[ring] / len(planted):.0%}) in ring {ring}, with {(rings == ring).sum() - hits[ring]} others."
        )
    return [*lines, f"False alarms: {sum(ring.ring not in matched for ring in result.rings)}."]
