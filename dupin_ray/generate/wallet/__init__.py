"""Six weeks of a wallet: one table of people, merchants and employers, in two currencies, with schemes at its end.

A file holds one day of a run of towns, and is made without any other, so memory does not grow with the rows.
"""

from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import concatenated
from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import DAY
from dupin_ray.generate.payments import FIRST_DAY
from dupin_ray.generate.shape import Shape
from dupin_ray.generate.wallet.honest import ROWS_A_PERSON, honest_rows
from dupin_ray.generate.wallet.rows import SCHEMA, account_ids, table_of
from dupin_ray.generate.wallet.schemes import SCHEMES, Planter, Scheme
from dupin_ray.generate.wallet.world import DAYS, PAST_DAYS, START, TOWN_PEOPLE, World

__all__ = ["DAYS", "FIRST_DAY", "PAST_DAYS", "SCHEMES", "wallet_graph"]

LEAST_ROWS = 20_000
FILE_PEOPLE = 600 * TOWN_PEOPLE
FILE_IDS = 10_000_000  # the payment ids that are set aside for each file


def wallet_graph(rows: int, rings: int, seed: int) -> Shape:
    """A graph of about `rows` honest rows, with `rings` of the SCHEMES in turn, and a folder a day.

    The honest rows are the same whatever `rings` is, but for their payment ids.
    """
    if rows < LEAST_ROWS:
        raise OptionError(f"--rows must be at least {LEAST_ROWS:,} for the wallet, not {rows}.")
    world = World(rows // ROWS_A_PERSON, seed)
    planter = Planter(world)
    kinds = list(islice(cycle(SCHEMES), rings))
    schemes = [SCHEMES[kind](planter) for kind in kinds]
    files_a_day = -(-world.people // FILE_PEOPLE)  # rounded up

    def tables_of(file: int) -> Iterator[pa.Table]:
        """The honest rows of the file's people, and an even share of the day's planted ones, in the order of time."""
        day, part = divmod(file, files_a_day)
        people = range(part * FILE_PEOPLE, min((part + 1) * FILE_PEOPLE, world.people))
        batches = [honest_rows(world, people, day)]
        for scheme in schemes:
            of_day = np.flatnonzero((scheme.rows.times - START) // DAY == day)
            batches.append(scheme.rows.take(of_day[part::files_a_day]))
        everything = concatenated(batches)
        yield table_of(everything.take(np.argsort(everything.times, kind="stable")), (file + 1) * FILE_IDS, seed)

    makers = {
        f"dt={FIRST_DAY + file // files_a_day}/part-{file:05d}.parquet": partial(tables_of, file)
        for file in range(DAYS * files_a_day)
    }
    return Shape(makers, SCHEMA, dictionaries=True, truth=_truth(kinds, schemes, seed))


def _truth(kinds: list[str], schemes: list[Scheme], seed: int) -> pa.Table:
    """The table of the schemes' members. `kinds` goes with `schemes`, which are numbered from 1."""
    schema = pa.schema({"ring": pa.int32(), "id": pa.string(), "kind": pa.string(), "role": pa.string()})
    tables = [schema.empty_table()]
    for number, (kind, scheme) in enumerate(zip(kinds, schemes, strict=True), 1):
        for role, members in scheme.members.items():
            count = len(members)
            columns = [[number] * count, account_ids(members, seed), [kind] * count, [role] * count]
            tables.append(pa.table(columns, schema=schema))
    return pa.concat_tables(tables)
