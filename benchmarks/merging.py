"""Does merging pay? Left against right on the real mosaic, leaving one source out.

    python -m benchmarks.merging [PART ...]

The mosaic varies the cap, not the lab, the amplifier or the cue.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import harmonize
from harmonize.choices import PROTOCOLS
from harmonize.training import Evaluation, evaluate, train

from .mosaic import data_folder, mosaic_recipe

RHYTHMS = {"band": (8, 30), "window": (0.5, 3)}
CUES = {"Stimulus/S  1": "left_hand", "Stimulus/S  2": "right_hand"}
SEEDS = (0, 1, 2)


def show(name: str, corpus: harmonize.Corpus, **arguments: Any) -> Evaluation:
    """Evaluate, across sources unless told otherwise, and print one line."""
    start = time.perf_counter()
    result = evaluate(corpus, **{"protocol": "cross-source"} | arguments)
    low, high = result.interval
    sources = "  ".join(f"{s.source} {100 * s.accuracy:.1f}" for s in result.sources.itertuples())
    print(
        f"{name:<42} {100 * result.accuracy:.1f} ({100 * low:.1f}-{100 * high:.1f})  {sources}  "
        f"[{time.perf_counter() - start:.0f} s]",
        flush=True,
    )
    return result


def covariance(corpus: harmonize.Corpus) -> None:
    """tangent-space and csp-lda at each montage, and with other tools' interpolation."""
    for model in ("tangent-space", "csp-lda"):
        for montage in ("intersection", "target", "union"):
            show(f"{model}, {montage}", corpus, model=model, montage=montage, **RHYTHMS)
        for method in ("zero", "spline"):
            show(f"{model}, union, {method}", corpus, model=model, interpolation=method, **RHYTHMS)
    for montage in ("intersection", "union"):
        show(f"tangent-space, {montage}, strict", corpus, montage=montage, strict=True, **RHYTHMS)
    plain = {"mirror": False, "taper": 0}
    show("tangent-space, union, no mirror or taper", corpus, options=plain, **RHYTHMS)


def limits(corpus: harmonize.Corpus) -> None:
    """Where merging may add little: caps that share the motor strip, and a large source."""
    sharing = corpus.select(source=["cap64", "cap22", "cap14"])
    for montage in ("intersection", "union"):
        show(f"without cap16, {montage}", sharing, montage=montage, **RHYTHMS)
    for source in ("cap64", "cap22", "cap14", "cap16"):
        settings = {"protocol": "cross-subject", "targets": source, "folds": 5, **RHYTHMS}
        show(f"{source} alone", corpus.select(source=source), montage=source, **settings)
        show(f"{source} with the others", corpus, **settings)


def simpleconv(corpus: harmonize.Corpus) -> None:
    """The network at the intersection and the union, over three seeds, in two bands."""
    for montage in ("intersection", "union"):
        for band in ((2, 40), (8, 30)):
            name = f"simpleconv, {montage}, {band[0]}-{band[1]} Hz"
            view = corpus.view(montage=montage, band=band)
            runs = [show(f"{name}, seed {s}", view, model="simpleconv", seed=s) for s in SEEDS]
            print(f"{name}, mean: {100 * np.mean([run.accuracy for run in runs]):.1f}", flush=True)


def ablation(corpus: harmonize.Corpus) -> None:
    """The network at the union without its devices for new caps; one seed."""
    off = {"mirror": False, "smoothing": 0, "caps": 0}
    show("simpleconv, none of the three", corpus, model="simpleconv", options=off)
    for key, value in off.items():
        show(f"simpleconv, {key}={value}", corpus, model="simpleconv", options={key: value})


def controls(corpus: harmonize.Corpus) -> None:
    """Every protocol with true and with shuffled labels. Runs stand in for sessions."""
    recipe = mosaic_recipe(data_folder())
    for source in recipe["sources"]:
        source["files"] = source["files"].replace("{run}", "{session}")
        source["sessions"] = source.pop("runs", None)
    with tempfile.TemporaryDirectory() as folder:
        by_run = harmonize.build(recipe, f"{folder}/runs.zarr", staging=f"{folder}/staging")
        for protocol in PROTOCOLS:
            view = (by_run if protocol == "cross-session" else corpus).view(**RHYTHMS)
            extra = {"cross-subject": {"folds": 5}, "beetl": {"calibration": 20}}.get(protocol, {})
            for shuffled in (False, True):
                name = f"{protocol}, {'shuffled' if shuffled else 'true'} labels"
                show(name, view, protocol=protocol, shuffle_labels=shuffled, **extra)


def prediction(corpus: harmonize.Corpus) -> None:
    """A model of a corpus that never held cap16 decodes that source's BrainVision files."""
    show("evaluate, tested on cap16", corpus, targets="cap16", **RHYTHMS)
    recipe = mosaic_recipe(data_folder())
    recipe["sources"] = [source for source in recipe["sources"] if source["name"] != "cap16"]
    with tempfile.TemporaryDirectory() as folder:
        others = harmonize.build(recipe, f"{folder}/others.zarr", staging=f"{folder}/staging")
        decoder = train(others.view(**RHYTHMS))
    files = sorted((data_folder() / "physionet16").glob("sub-*/*.vhdr"))
    for align_by in ("file", "folder"):
        for events in (None, CUES):
            trials = decoder.predict(files, events=events, align_by=align_by).trials
            cues = trials[trials["marker"].isin(CUES)]
            accuracy = (cues["predicted"] == cues["marker"].map(CUES)).mean()
            name = f"predict by {align_by}, at {'the cues' if events else 'every marker'}"
            print(f"{name:<42} {100 * accuracy:.1f}  of {len(cues)} cues", flush=True)


PARTS = {
    part.__name__: part for part in (covariance, limits, controls, prediction, simpleconv, ablation)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        store, staging = Path(folder, "mosaic.zarr"), Path(folder, "staging")
        corpus = harmonize.build(mosaic_recipe(data_folder()), store, staging=staging)
        for name in names:
            print(f"\n{PARTS[name].__doc__}\nAccuracy in %, its 95 % interval, and by source:")
            PARTS[name](corpus)


if __name__ == "__main__":
    main()
