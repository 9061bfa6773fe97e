"""``harmonize plan``."""

from typing import Any

import click

from .options import json_option, staging_option, workers_option
from .output import byte_size, print_json, print_table, say


@click.command()
@click.argument("recipe")
@workers_option
@staging_option
@json_option
def plan(recipe: str, as_json: bool, **options: Any) -> None:
    """Say what a build would give, and every problem.

    It reads every recording and writes nothing, though MOABB downloads what it has not cached.
    The exit status is 1 if there are problems.

    \b
    Example:
      harmonize plan recipe.yaml
    """
    from harmonize.pipeline.plan import plan as make_plan

    found = make_plan(recipe, **options)
    if as_json:
        print_json(found)
    else:
        _print_plan(found)
    if found["problems"]:
        raise SystemExit(1)


def _print_plan(found: dict[str, Any]) -> None:
    labels, width = found["labels"], len(found["channels"])
    if found["n_trials"]:
        say(
            f"{found['n_trials']:,} trials x {width} channels x {found['n_times']} samples: about "
            f"{byte_size(found['bytes'])}, and {byte_size(found['staging_bytes'])} staged.\n"
        )
        print_table(
            ["source", "subjects", *labels, "measured", "interpolated", "outside montage"],
            (
                [
                    source["name"],
                    source["n_subjects"],
                    *(source["trials"].get(label, 0) for label in labels),
                    *(len(source[key]) for key in ("measured", "interpolated", "outside_montage")),
                ]
                for source in found["sources"]
            ),
        )
        say()
    for remark in found["remarks"]:
        say(remark)
    count = len(found["problems"])
    say(f"{count} problem{'s' * (count > 1)}:" if count else "No problems.")
    for problem in found["problems"]:
        say(f"- {problem}")
