"""A worker's part in a backtest: it reads its splits once, and keeps their rows until the run that needs them."""
