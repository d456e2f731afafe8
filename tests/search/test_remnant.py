"""A search gives the same bits whether, and whenever, one worker finishes it, and then takes few barriers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.graphs import PRUNINGS, answer, clique, searches, skewed, small_rows, table
from support.teams import on
from support.waves import counting_alone

import dupin_ray as dr
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.worker.worker import Worker

REMNANT = "dupin_ray.search.remnant.REMNANT_SIZE"


class NotingTeam(LocalTeam):
    """Notes the first step of each relay."""

    def __init__(self, size):
        super().__init__(1, size)
        self.relays = []

    def run(self, steps, args_by_rank):
        self.relays.append(steps[0].__qualname__)
        return super().run(steps, args_by_rank)


def with_remnant_size(size, edges, workers=3, **options):
    team = NotingTeam(workers)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(REMNANT, size)
        return answer(on(team, edges, **options)), team.relays


@settings(max_examples=50)
@given(
    small_rows(vertices=14),
    searches,
    st.sampled_from(PRUNINGS),
    st.sampled_from([{"refine": False}, {}, {"gap": 0}]),
    st.sampled_from([0, 8, 16, 30, 60, 1000]),
)
def test_any_size_of_remnant_gives_the_answer_of_one_process(rows, search, pruning, refinement, size):
    options = (
        search | refinement | {"pruning": pruning, "top": 3, "evidence": True, "vertices": {1: 0.3}, "benign": [7]}
    )
    assert with_remnant_size(size, table(rows), **options)[0] == answer(dr.detect(table(rows), **options))


@pytest.mark.parametrize("metric", ["dg", "dw", "fd", "tds"])
def test_a_remnant_is_handed_over_at_its_size_and_saves_barriers(metric):
    edges, options = skewed(2), {"metric": metric, "top": 3, "evidence": True}
    never, by_team = with_remnant_size(0, edges, **options)
    midway, by_both = with_remnant_size(1500, edges, **options)
    at_once, by_one = with_remnant_size(10**6, edges, **options)
    assert never == midway == at_once
    assert "RemnantSearch.send" not in by_team
    assert by_both.index("Peeler.remove") < by_both.index("RemnantSearch.send")
    assert "Peeler.remove" not in by_one and "Core.announce" not in by_one
    assert len(by_one) < len(by_both) < len(by_team)


def test_a_core_that_is_larger_than_the_remnant_is_refined_by_the_team():
    edges = table(np.random.default_rng(0).integers(400, size=(3000, 2)).tolist())
    found, relays = with_remnant_size(1500, edges)
    assert relays.index("RemnantSearch.send") < relays.index("Peeler.rewind") < relays.index("Core.announce")
    assert found == answer(dr.detect(edges))


@pytest.mark.parametrize("size", [500, 3000, 8000])
def test_a_core_of_many_cliques_on_few_edges_is_refined_by_whoever_has_its_steps(size):
    dense = [(u, v, 1.0) for u, v, _ in clique(range(30)) if (u * v) % 11 != 1]
    edges = table([*dense, *clique(range(25, 45)), *clique(range(50, 60))])
    options = {"metric": "tds", "top": 2}
    assert with_remnant_size(size, edges, **options)[0] == answer(dr.detect(edges, **options))


def test_is_benign_is_asked_in_every_round_even_of_a_small_set():
    def heavy_but_late(v):
        return (v.id % 5 == 0) & (v.peeling_weight < v.degree / 2)

    options = {"metric": "dg", "top": 3, "is_benign": heavy_but_late, "pruning": "none"}
    expected = answer(dr.detect(skewed(3), **options))
    assert with_remnant_size(10**6, skewed(3), **options)[0] == expected
    assert expected != answer(dr.detect(skewed(3), **options | {"is_benign": None}))


def test_a_proof_by_counting_is_the_same_in_a_remnant():
    edges, options = skewed(6, vertices=60, rows=900), {"metric": "kclids", "k": 4, "top": 2}
    with counting_alone(10):
        assert with_remnant_size(10**6, edges, **options)[0] == answer(dr.detect(edges, **options))


@pytest.mark.parametrize("workers", [1, 33])
def test_teams_whose_numbers_fill_a_word_of_the_bitmap_or_skip_words(workers):
    edges, options = skewed(4, vertices=2000, rows=4000), {"metric": "fd", "top": 2, "refine": False}
    assert with_remnant_size(400, edges, workers, **options)[0] == answer(dr.detect(edges, **options))


@pytest.mark.parametrize("metric", ["dg", "dw", "fd", "tds"])
def test_a_later_ring_is_the_first_of_a_search_without_the_earlier_ones(metric):
    """The later ring starts from saved weights, and the other search from the whole graph."""
    edges = skewed(5)
    several = on(LocalTeam(1, 3), edges, metric=metric, top=3)
    earlier = [row["id"] for row in several.members.to_pylist() if row["ring"] < 3]
    (alone,) = dr.detect(edges, metric=metric, benign=earlier).rings
    assert (several.rings[2].trace, several.rings[2].upper_bound) == (alone.trace, alone.upper_bound)


def test_a_deferred_call_runs_before_the_next_relay_and_takes_no_barrier():
    team = LocalTeam(1, 2)
    team.defer(Worker.create, Notes)
    team.defer(Notes.add, "deferred")
    assert team.call(Notes.add, "called") == [["deferred", "called"]] * 2 and team.barriers == 1
    assert team.call(Notes.add, "again") == [["deferred", "called", "again"]] * 2


class Notes:
    def __init__(self, _worker):
        self.notes = []

    def add(self, note):
        self.notes.append(note)
        return list(self.notes)
