"""A file that is added to a live graph twice is named, for as long as both copies have rows."""

import dupin_ray as dr


def test_a_file_that_is_added_twice_is_named_until_it_expires(tmp_path):
    for time in (1, 2):
        (tmp_path / f"{time}.csv").write_text(f"source,target,ts\na,b{time},{time}\n")
    (tmp_path / "link").symlink_to(tmp_path)
    with dr.load(tmp_path / "1.csv", time="ts") as graph:
        graph.add(tmp_path / "2.csv")
        assert graph.detect().warnings == []
        graph.add(tmp_path / "link" / "1.csv")
        (warning,) = graph.detect().warnings
        assert "more than once" in warning and "1.csv" in warning and "2.csv" not in warning
        graph.expire(before=2)
        assert graph.detect().warnings == []
