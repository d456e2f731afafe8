"""Comparing the rings of a scheduled run or a watch with those of a plain detection, which have no cases."""

from dataclasses import replace


def without_cases(result):
    return [replace(ring, case=None, opened=None, change=None) for ring in result.rings]
