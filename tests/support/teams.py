"""Detections on a team that is already there."""

import contextlib

from dupin_ray.base.options import Output, Reading, Resources, Search, pick
from dupin_ray.driver import detection
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.session import Session


@contextlib.contextmanager
def loaded(team, edges, only=None, **options):
    """`detect`'s own steps on a team that is already there."""
    reading = pick(Reading, options)
    session = Session(edges, reading, Resources(), only, counts_rows=pick(Output, options).accounts)
    session.team = team
    session.reset_counts()

    def detect(**options):
        search = pick(Search, options)
        lists = detection.read_lists(options, reading, session.input.plan)
        return detection.run(session, reading, search, lists, pick(Output, options), Clock())

    yield detect


def on(team, edges, **options):
    with loaded(team, edges, pick(Search, options), **options) as detect:
        return detect(**options)
