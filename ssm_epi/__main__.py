"""`python -m ssm_epi`."""

from .cli.main import main

main(prog_name="ssm-epi")
