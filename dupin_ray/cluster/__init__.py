"""Where the workers run: in this process, or as Ray actors. Nothing outside this package imports Ray."""
