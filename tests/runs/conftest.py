from support.nights import night  # noqa: F401
