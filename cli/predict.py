"""``harmonize predict``."""

import re
from collections import Counter
from typing import TYPE_CHECKING, Any

import click

from .model_options import parse_pairs, put_csv
from .options import json_option, output_option, overwrite_option
from .output import note, print_json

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


def _parse_keys(context: Any, parameter: Any, pairs: tuple[str, ...]) -> dict[str, Any]:
    """Recipe keys from the command line: a value in brackets or braces is YAML, any other text."""
    import yaml

    texts = parse_pairs(context, parameter, pairs)
    keys: dict[str, Any] = dict(texts)
    for key, text in texts.items():
        if text[:1] + text[-1:] in ("[]", "{}"):
            try:
                # This loader builds only lists, mappings and text, so "01" stays "01".
                keys[key] = yaml.load(text, yaml.BaseLoader)
            except (yaml.YAMLError, RecursionError):
                raise click.BadParameter(
                    f"The value of '{key}', {text[:80]}, is neither a list such as [Fp1, Fp2] nor "
                    "a mapping such as {EEG1: C3}."
                ) from None
    return keys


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
    callback=_parse_keys,
    help="A recipe's key for reading the files, such as unit=uV or 'rename={EEG1: C3}'; "
    "repeatable.",
)
@output_option("The CSV file to write.  [default: stdout]", required=False)
@overwrite_option
@json_option
def predict(
    model: str,
    files: tuple[str, ...],
    reading: dict[str, Any],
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
    from harmonize.new_file import check_new_file
    from harmonize.recipe.source import Source
    from harmonize.training import load_decoder

    if output == "-" and as_json:
        raise click.UsageError("--json and -o - cannot both use stdout. Name a file for -o.")
    if output and output != "-":
        check_new_file(output, overwrite=overwrite)
    decoder = load_decoder(model)
    try:
        prediction = decoder.predict(files, reading=reading, **given)
    except HarmonizeError as error:
        # The readers' remedies are keys of a recipe, and there is no recipe here.
        if not any(re.search(f"'{key}[':]", str(error)) for key in Source.model_fields):
            raise
        hint = "Here, give 'events' as --event MARKER, and any other key as --read KEY=VALUE."
        raise HarmonizeError(f"{error}\n{hint}") from error
    document = prediction.to_dict()
    columns, rows = list(prediction.trials), [list(row.values()) for row in document["trials"]]
    if output or not as_json:
        put_csv(output or "-", columns, rows)
    if as_json:
        print_json(document)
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
