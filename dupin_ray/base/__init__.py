"""What every layer shares: errors, options, metrics, the fields of a result, storage and the log."""
