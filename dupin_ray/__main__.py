"""`python -m dupin_ray` is the command `dupin-ray`."""

from dupin_ray.cli import main

main(prog_name="dupin-ray")
