"""``harmonize datasets``."""

import click

from .options import json_option
from .output import print_json, print_table, say

_COLUMNS = ("Name", "Subjects", "Channels", "Hz", "Movement", "Labels", "Licence")


@click.command()
@click.option("--label", multiple=True, help="Only data sets with this label; repeatable.")
@json_option
def datasets(label: tuple[str, ...], as_json: bool) -> None:
    """List MOABB's motor data sets. Needs no network.

    \b
    Example:
      harmonize datasets --label left_hand --label right_hand
    """
    from harmonize.errors import listing
    from harmonize.sources.moabb.overview import motor_datasets

    rows = motor_datasets(label)
    if as_json:
        print_json({"datasets": rows})
        return
    print_table(
        _COLUMNS,
        (
            (
                row["name"],
                row["subjects"],
                row["channels"],
                f"{row['sfreq']:g}",
                row["movement"],
                listing(row["labels"], 7),
                row["license"] or "not stated",
            )
            for row in rows
        ),
    )
    say()
    for row in rows:
        if row["caution"]:
            say(f"{row['name']}: {row['caution']}.")
    say(f"{len(rows)} data sets. Build with: harmonize build --moabb NAME -o corpus.zarr")
