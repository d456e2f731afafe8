"""The metric `surprise`: rings that chance does not explain. `docs/architecture.md` says how the parts fit together.

A module here has both sides of its job: the part that each worker holds, and the function by which the driver runs it.
"""
