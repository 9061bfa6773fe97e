"""The warnings that open a report."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import listing
from ..sources.moabb.quirks import MOVEMENT_NOTES
from ..store.licenses import license_warnings
from .survey import OUTLYING_FACTOR, SourceSurvey, Survey

Severity = Literal["fault", "caution"]

_USUAL_MICROVOLTS = (1.0, 150.0)
_ODD_SOURCE_FACTOR, _ODD_DOMAIN_FACTOR = 5.0, 10.0  # people differ more than their medians do
_POOR_R2 = 0.5
_MANY_OUTLIERS = 0.02
_FEW_TRIALS = 10
_UNBALANCED_FACTOR = 1.5


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A fault suggests that the corpus is wrong; a caution limits what it can be used for."""

    kind: str
    severity: Severity
    source: str
    title: str
    message: str


def findings(survey: Survey) -> list[Finding]:
    """Every warning, faults first."""
    found = [
        Finding(kind=kind, severity=severity, source=source.name, title=title, message=message)
        for check in (_sides, _amplitudes, _losses, _labels, _coverage, _quality, _licence)
        for source in survey.sources
        for kind, severity, title, message in check(survey, source)
    ]
    skipped = Counter(one.source for one in survey.corpus._manifest.skipped)
    found[:0] = [
        Finding(
            kind="skipped",
            severity="fault",
            source=name,
            title="Input was skipped",
            message=f"{_count(n, 'file or subject', 'files or subjects')} could not be read, and "
            "the corpus lacks their trials.",
        )
        for name, n in skipped.items()
    ]
    return sorted(found, key=lambda finding: finding.severity != "fault")


_Found = Iterator[tuple[str, Severity, str, str]]


def _sides(survey: Survey, source: SourceSurvey) -> _Found:
    result = source.lateralisation
    if result.pooled and result.verdict == "reversed":
        against = sum(effect.size < 0 for effect in result.subjects.values())
        yield (
            "reversed-lateralisation",
            "fault",
            "Left and right look swapped",
            "Its lateralisation is reversed: each hand weakens the rhythm on its own side, in "
            f"{against} of {_count(len(result.subjects), 'subject')} (effect "
            f"{result.pooled.size:.2f} ± {result.pooled.error:.2f}). Check which code is which "
            "hand in 'events', and whether the cap was mirrored.",
        )
    elif subjects := result.reversed_subjects():
        yield (
            "reversed-subjects",
            "caution",
            "Left and right look swapped in some subjects",
            f"The lateralisation is clearly reversed in: {listing(subjects)}. Check their event "
            "codes and cabling.",
        )


def _amplitudes(survey: Survey, source: SourceSurvey) -> _Found:
    low, high = _USUAL_MICROVOLTS
    others = [
        other.amplitude
        for other in survey.sources
        if other is not source and low <= other.amplitude <= high
    ]
    if not low <= source.amplitude <= high:
        against = f"scalp EEG has {low:g} to {high:g} µV"
    elif others and _far_apart(np.array(others), source.amplitude, _ODD_SOURCE_FACTOR).all():
        against = f"the other sources have about {np.median(others):.3g} µV"
    else:
        against = ""
    if against:
        yield (
            "amplitude",
            "fault",
            "The amplitude is unusual",
            f"Its trials have {source.amplitude:.3g} µV, while {against}. Check 'unit' and the "
            "amplifier's gain. Alignment hides a wrong scale, but microvolts keep it.",
        )
    odd = source.domains[_far_apart(source.amplitudes, source.amplitude, _ODD_DOMAIN_FACTOR)]
    if len(odd):
        yield (
            "domain-amplitude",
            "caution",
            "Some subjects differ in amplitude",
            f"Sessions of {_subjects(survey, odd)} are over {_ODD_DOMAIN_FACTOR:g} times larger or "
            "smaller than the source's median. Check their unit, gain and contact.",
        )


def _losses(survey: Survey, source: SourceSurvey) -> _Found:
    dropped = survey.corpus._manifest.dropped
    reasons = Counter(trial.reason for trial in dropped if trial.source == source.name)
    if lost := reasons.total():
        yield (
            "dropped",
            "caution",
            "Trials were dropped",
            f"{lost:,} of {lost + source.n_trials.sum():,} cues gave no trial. "
            f"{listing((f'{n:,}: {reason}' for reason, n in reasons.most_common()), 5)}.",
        )


def _labels(survey: Survey, source: SourceSurvey) -> _Found:
    counts = {label: n for label, n in source.entry.trials.items() if n}
    if lacking := [label for label in survey.corpus.labels if label not in counts]:
        yield (
            "missing-labels",
            "caution",
            "Some labels are missing",
            f"It has no trial of {listing(lacking)}. A classifier can partly tell those labels by "
            "telling the source; keep the shared ones with 'labels'.",
        )
    if counts and max(counts.values()) > _UNBALANCED_FACTOR * min(counts.values()):
        most, fewest = max(counts, key=counts.__getitem__), min(counts, key=counts.__getitem__)
        yield (
            "unbalanced",
            "caution",
            "The labels are unbalanced",
            f"It has {counts[most]:,} trials of {most} but {counts[fewest]:,} of {fewest}. Report "
            "balanced accuracy.",
        )
    if MOVEMENT_NOTES["executed"] in source.entry.notes and len(survey.sources) > 1:
        yield "executed", "caution", "Movements were executed", MOVEMENT_NOTES["executed"]


def _coverage(survey: Survey, source: SourceSurvey) -> _Found:
    poor = ~source.measured & (source.expected_r2 < _POOR_R2)
    if poor.any():
        yield (
            "poor-interpolation",
            "caution",
            "Some channels are mostly guesswork",
            f"For {poor.sum()} of {len(poor)} channels, interpolation is expected to explain under "
            f"half of the true signal: {listing(np.array(survey.corpus.channels)[poor], 8)}.",
        )


def _quality(survey: Survey, source: SourceSurvey) -> _Found:
    noisy = dict.fromkeys(
        f"{survey.corpus.channels[channel]} of {survey.measures.subject[source.domains[row]]}"
        for row, channel in np.argwhere(survey.measures.noisy[source.domains])
    )
    if noisy and survey.corpus._manifest.recipe.bad_channels == "flag":
        yield (
            "noisy",
            "caution",
            "Noisy electrodes were kept",
            f"{listing(noisy, 6)}. 'bad_channels: repair' would interpolate them.",
        )
    if len(source.outliers) > _MANY_OUTLIERS * source.n_trials.sum():
        yield (
            "outliers",
            "caution",
            "Many trials are outlying",
            f"{len(source.outliers):,} of {source.n_trials.sum():,} are over {OUTLYING_FACTOR:g} "
            "times larger or smaller than their session's median. They are in the corpus.",
        )
    small = source.domains[source.n_trials < _FEW_TRIALS]
    if len(small) and survey.corpus._manifest.recipe.align != "none":
        yield (
            "few-trials",
            "caution",
            "Alignment rests on few trials",
            f"Sessions of {_subjects(survey, small)} have fewer than {_FEW_TRIALS} trials.",
        )


def _licence(survey: Survey, source: SourceSurvey) -> _Found:
    for message in license_warnings([source.entry]):
        yield "license", "caution", "Check the licence before sharing", message


def _far_apart(some: np.ndarray, other: float, factor: float) -> np.ndarray:
    return np.maximum(some, other) > factor * np.minimum(some, other)


def _subjects(survey: Survey, domains: np.ndarray) -> str:
    names = dict.fromkeys(survey.measures.subject[domains])
    return f"subject{'s' * (len(names) > 1)} {listing(names)}"


def _count(n: int, one: str, many: str | None = None) -> str:
    return f"{n:,} {one if n == 1 else many or one + 's'}"
