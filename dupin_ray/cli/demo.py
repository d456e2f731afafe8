"""Plant rings among a million payments, find them on two Ray workers, and score the answer against the truth."""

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
from dupin_ray.result import Result

ROWS = 1_000_000
RINGS = 3


def run_demo(output: str, seed: int) -> str:
    """Return the summary, and how much of each planted ring was found."""
    report = importlib.util.find_spec("jinja2") is not None
    with tempfile.TemporaryDirectory(prefix="dupin-demo") as folder:
        rows = generate(folder, shape="payments", rows=ROWS, rings=RINGS, seed=seed)
        log.info("Generated %s payments with %d planted rings.", f"{rows:,}", RINGS)
        truth = pq.read_table(f"{folder}/{RINGS_FILE}")
        search = {"metric": "surprise", "bipartite": True, "top": 5}
        result = detect(folder, **search, workers=2, output=output, overwrite=True, report=report)
    page = f"Open {redact(output)}/report.html." if report else "For a report, pip install 'dupin-ray[report]'."
    return "\n".join([str(result), "", *_scores(result, truth), "", f"The result is in {redact(output)}. {page}"])


def _scores(result: Result, truth: pa.Table) -> list[str]:
    found, lines = result.members["ring"].to_numpy(), []
    for planted in range(1, RINGS + 1):
        members = truth["id"].filter(pc.equal(truth["ring"], planted))
        hits = np.bincount(found[pc.is_in(result.members["id"], members).to_numpy()], minlength=2)
        ring = int(hits[1:].argmax()) + 1
        lines.append(
            f"Planted ring {planted}: found {hits[ring]} of {len(members)} members ({hits[ring] / len(members):.0%}) "
            f"in ring {ring}, with {(found == ring).sum() - hits[ring]} others."
        )
    return lines
