"""A backtest: the runs that a schedule would have made over some past weeks, with their cases."""
