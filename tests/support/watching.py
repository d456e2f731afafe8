"""A watch that a test drives one poll at a time, and rows for it."""

from datetime import UTC, datetime, timedelta

import dupin_ray as dr
from dupin_ray.watch.loop import Watch
from support.cases import without_cases
from support.graphs import answer

START = datetime(2026, 3, 1, tzinfo=UTC)


def block(name, size, day):
    return [(f"{name}{u}", f"{name}-shop{v}", START + timedelta(day)) for u in range(size) for v in range(size)]


def text(rows):
    return "source,target,ts\n" + "".join(f"{u},{v},{time.isoformat()}\n" for u, v, time in rows)


class Watched:
    def __init__(self, root):
        self.folder, self.output, self.told = root / "in", root / "out", []
        self.folder.mkdir()
        self.watch = None

    def stop(self):
        if self.watch:
            self.watch.close()

    def start(self, window="3d", keep=None, **options):
        options = {"output": self.output, "time": "ts", "metric": "fd"} | options
        self.stop()
        self.watch = Watch([str(self.folder)], window, keep, options, self.told.append)
        return self.poll()

    def poll(self):
        """The answer, if there was one."""
        count = len(self.told)
        self.watch.poll()
        return self.told[-1] if len(self.told) > count else None

    def put(self, name, rows):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(text(rows))

    def check(self, result, day, pattern="*"):
        expected = dr.detect(self.folder / pattern, time="ts", since=START + timedelta(day), metric="fd")
        stored = dr.read_result(self.output / result.schedule["run"])
        assert (without_cases(result), stored.members.drop(["new"])) == (expected.rings, expected.members)
        assert answer(result)[3] == answer(expected)[3]
