from dupin_ray.cli import main

main(prog_name="dupin-ray")
