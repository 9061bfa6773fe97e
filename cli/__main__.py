"""``python -m harmonize.cli``."""

from .main import main

main(prog_name="harmonize")
