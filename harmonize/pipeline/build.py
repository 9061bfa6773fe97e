"""Build a corpus from a recipe."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..electrodes import in_order
from ..errors import HarmonizeError
from ..recipe import Recipe, load_recipe
from ..recipe.reading import RecipeLike
from ..spatial.graph import fit_graph
from ..spatial.types import Domain, Graph
from ..store.corpus import Corpus, open_corpus
from ..store.destination import writing_to
from ..store.location import PathLike, is_zip
from ..store.manifest import Manifest
from ..store.montage import resolve_montage
from ..store.summary import remarks
from ..store.writer import finish, signal_spec
from ..tasks import Runner, running
from ..temporal.windows import time_axis
from .checks import Known, emptiness, remove_duplicates
from .first_pass import Staged, stop, stop_unless_skippable, survey_sources
from .fitting import Prepared, fit_space, fused_matrices, group_domains, prepare_domains
from .phase_lags import with_wpli
from .provenance import describe
from .second_pass import write_signal
from .staging import Staging
from .tables import in_recipe_order, trial_columns, trial_signatures

log = logging.getLogger("harmonize")


def build(
    recipe: RecipeLike,
    store: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    staging: PathLike | None = None,
    overwrite: bool = False,
    skip_bad: bool = False,
    progress: bool = True,
) -> Corpus:
    """Build the corpus that a recipe describes, in a folder, a .zip or at a URL.

    ``recipe`` is a YAML, JSON or TOML file, or a mapping with the same keys. The work runs on
    ``workers`` threads (all cores by default) or on the Dask cluster at ``scheduler``. Trials are
    kept in ``staging`` (by default the user's cache folder), so a second build reads no recording
    again. ``overwrite`` replaces a corpus, and nothing else. ``skip_bad`` passes over inputs that
    cannot be read. What was dropped, skipped or repaired is logged and kept in the manifest.
    """
    recipe, area = load_recipe(recipe), Staging.at(staging)
    start = given_graph(recipe)
    if scheduler and is_zip(store):
        raise HarmonizeError(f"A cluster cannot write {store}. Build a folder, then export it.")
    with (
        writing_to(store, "overwrite" if overwrite else "create") as destination,
        running(workers=workers, scheduler=scheduler, progress=progress) as runner,
    ):
        intake = take_in(recipe, area, runner, skip_bad=skip_bad)
        caps = [(one.domain.source, one.cap) for one in intake.prepared]
        channels = resolve_montage(recipe.montage, caps)
        electrodes = in_order([*channels, *(name for _, cap in caps for name in cap)])
        graph = fit_graph(recipe.interpolation, intake.domains, electrodes, start=start)
        space = fit_space(intake.prepared, graph, channels, recipe.settings(), runner)
        matrices = fused_matrices(intake.prepared, space)
        columns = trial_columns(intake.ordered)
        shape = len(columns["label"]), len(channels), len(time_axis(recipe.window, recipe.sfreq))
        signal = signal_spec(destination, shape, align=recipe.align)
        chunks = write_signal(
            [(staged, matrices[domain]) for staged, domain in intake.ordered],
            signal,
            sink=destination.sink,
            staging=area,
            runner=runner,
        )
        finish(
            destination,
            signal=signal,
            chunks=chunks,
            columns=columns,
            signature=trial_signatures(intake.ordered, graph.electrodes),
            space=space,
            manifest=intake.manifest,
        )
    intake.tell()
    return open_corpus(store)


@dataclass(frozen=True)
class Intake:
    """A recipe's recordings, staged and grouped into domains."""

    ordered: list[tuple[Staged, int]]
    prepared: list[Prepared]
    domains: list[Domain]
    manifest: Manifest

    def tell(self) -> None:
        """Log what was dropped, skipped, flagged or repaired."""
        noisy = [(one.domain.source, one.domain.subject, one.noisy) for one in self.prepared]
        for remark in remarks(self.manifest, noisy):
            log.warning("%s", remark)


def take_in(
    recipe: Recipe,
    area: Staging,
    runner: Runner,
    *,
    skip_bad: bool,
    known: Sequence[Known] = (),
    labels_held: Sequence[str] = (),
) -> Intake:
    """The first pass and its checks. ``known`` and ``labels_held`` describe a corpus to add to."""
    on_problem = stop_unless_skippable if skip_bad else stop
    survey = survey_sources(recipe, area, runner, on_problem=on_problem)
    survey.problems += remove_duplicates(survey, known)
    for problem in (*survey.problems, *emptiness(recipe, survey, labels_held=labels_held)):
        on_problem(problem)
    settings, groups = recipe.settings(), group_domains(survey.recordings)
    prepared = prepare_domains(groups, settings, runner)
    domains = [one.domain for one in prepared]
    if recipe.interpolation == "wpli" and not known:
        domains = with_wpli(groups, prepared, settings, area, runner)
    ordered = in_recipe_order(survey.recordings, groups)
    return Intake(ordered, prepared, domains, describe(recipe, survey, prepared))


def given_graph(recipe: Recipe) -> Graph | None:
    """The graph that the recipe's ``graph`` key names."""
    if recipe.graph is None:
        return None
    from ..store.graph_file import load_graph

    return load_graph(recipe.folder / Path(recipe.graph).expanduser())
