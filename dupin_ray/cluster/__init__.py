"""This package runs the workers, in this process or as Ray actors. Nothing outside it imports Ray."""
