"""``harmonize predict``."""

import io
import re
from collections import Counter
from typing import TYPE_CHECKING, Any

import click

from .model_options import parse_pairs
from .options import json_option, output_option, overwrite_option
from .output import note, print_json, say

if TYPE_CHECKING:
    from harmonize.training import Prediction


def _parse_events(_context: Any, _parameter: Any, texts: tuple[str, ...]) -> dict[str, str | None]:
    events: dict[str, str | None] = {}
    for text in texts:
        marker, _, label = text.rpartition("=") if "=" in text else (text, "", "")
        if not marker.strip() or marker in events:
            raise click.BadParameter(f"'{text}' names no marker, or one that is given already.")
        events[marker] = label.strip() or None
    return events


@click.command()
@click.argument("model")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--event",
    "events",
    multiple=True,
    metavar="MARKER[=LABEL]",
    callback=_parse_events,
    help="Decode only at this marker; with its label, score it too. Repeatable.  "
    "[default: every marker]",
)
@click.option(
    "--align-by",
    type=click.Choice(("file", "folder", "all")),
    default="file",
    show_default=True,
    help="Which files hold one person's session, and are aligned together.",
)
@click.option("--source", metavar="NAME", help="Use this training source's head and labels.")
@click.option(
    "--read",
    "reading",
    multiple=True,
    metavar="KEY=VALUE",
    callback=parse_pairs,
    help="A recipe's key for reading the files, such as unit=uV or 'rename={EEG1: C3}'; "
    "repeatable.",
)
@output_option("The CSV file to write.  [default: stdout]", required=False)
@overwrite_option
@json_option
def predict(
    model: str,
    files: tuple[str, ...],
    reading: dict[str, str],
    output: str | None,
    overwrite: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Decode recordings of any cap with a saved model, and write a row for each trial.

    \b
    Example:
      harmonize predict model.safetensors run1.vhdr run2.vhdr --align-by all -o trials.csv
    """
    from harmonize import HarmonizeError
    from harmonize.recipe.source import Source
    from harmonize.spreadsheet import write_csv
    from harmonize.training import load_decoder
    from harmonize.training.model_file import check_destination
    from harmonize.training.new_recordings import parse_keys

    if output:
        check_destination(output, overwrite=overwrite)
    decoder = load_decoder(model)
    keys = parse_keys(reading)
    try:
        prediction = decoder.predict(files, reading=keys, **given)
    except HarmonizeError as error:
        # The readers' remedies are keys of a recipe, and there is no recipe here.
        if not any(re.search(f"'{key}[':]", str(error)) for key in Source.model_fields):
            raise
        hint = "Here, give 'events' as --event MARKER, and any other key as --read KEY=VALUE."
        raise HarmonizeError(f"{error}\n{hint}") from error
    document = prediction.to_dict()
    columns, rows = list(prediction.trials), [list(row.values()) for row in document["trials"]]
    if output:
        write_csv(output, columns, rows)
    if as_json:
        print_json(document)
    elif not output:
        write_csv(text := io.StringIO(), columns, rows)
        say(text.getvalue().rstrip("\n"))
    _tell(prediction, len(decoder.channels), every_marker=not given["events"])


def _tell(prediction: "Prediction", n_channels: int, *, every_marker: bool) -> None:
    from harmonize.errors import listing

    for index, domain in enumerate(prediction.domains):
        note(
            f"Domain {index} (harmonized together): {listing(domain['files'], 6)}; "
            f"{domain['n_trials']} trials, {domain['n_measured']} of {n_channels} channels measured"
        )
    counts = Counter(prediction.trials["marker"]).most_common()
    note(f"Decoded at {listing(f'{marker!r} ({count})' for marker, count in counts)}.")
    if every_marker:
        note("Markers that are no cues get a prediction too. Name the cues with --event.")
    for trial in prediction.dropped.itertuples():
        note(f"Dropped {trial.marker!r} at {trial.onset:g} s of {trial.file}: {trial.reason}.")
    for remark in prediction.notes:
        note(remark)
    if prediction.accuracy is not None:
        note(f"Accuracy: {prediction.accuracy:.1%} of {prediction.trials['label'].count()} trials.")
