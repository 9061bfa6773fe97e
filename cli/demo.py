"""``harmonize demo``."""

import shlex
from pathlib import Path

import click

from .options import seed_option
from .output import print_table, print_written, say

_FORMATS = {"edf": "EDF+", "bdf": "BDF", "vhdr": "BrainVision", "fif": "FIF", "set": "EEGLAB"}


@click.command()
@click.argument("folder", metavar="[DIR]", default="harmonize-demo", type=Path)
@seed_option
def demo(folder: Path, seed: int) -> None:
    """Simulate six labs' files, merge them, and score the result.

    Needs no network. Leaves the files, recipe.yaml and corpus.zarr in DIR (by default
    harmonize-demo).

    \b
    Example:
      harmonize demo
    """
    from harmonize.simulate.demo import CORPUS_NAME, LABS, RECIPE_NAME, build_demo, compare_montages

    print_table(
        ("Lab", "Subjects", "Electrodes", "Hz", "Format", "Codes for left, right"),
        (
            (
                lab.name,
                lab.subjects,
                len(lab.electrodes),
                f"{lab.sfreq:g}",
                _FORMATS[lab.format],
                ", ".join(lab.events),
            )
            for lab in LABS
        ),
        title="Six labs record motor imagery, each in its own way. All their EEG is simulated.\n",
    )
    say()
    corpus = build_demo(folder, seed=seed)
    print_written("Built", corpus, as_json=False)
    scores = compare_montages(corpus)
    print_table(
        ("Montage", "Channels", "Accuracy", "95 % interval"),
        (
            (
                score.montage,
                len(score.channels),
                f"{100 * score.accuracy:.1f} %",
                f"{100 * score.interval[0]:.1f} to {100 * score.interval[1]:.1f}",
            )
            for score in scores
        ),
        title="\nLeft against right hand on each lab, by tangent-space trained on the others:\n",
    )
    shared = ", ".join(scores[0].channels)
    say(f"\nChance is 50 %. All six caps share only {shared}, which cannot tell left from right.")
    say("This EEG is simulated: expect lower scores on real recordings.")
    store = shlex.quote(str(folder / CORPUS_NAME))
    say(f"\nNext, read {folder / RECIPE_NAME}, or run:")
    say(f"  harmonize info {store}\n  harmonize report {store} -o report.html")
