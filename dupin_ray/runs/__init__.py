"""A series of results, as a schedule or a watch stores them: what is new since the run before, cases and verdicts."""
