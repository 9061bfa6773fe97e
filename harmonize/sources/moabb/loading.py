"""Get one subject's runs from MOABB, exactly as its loader makes them."""

import socket
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from urllib.error import URLError

import numpy as np

from ...errors import HarmonizeError, listing
from .cache import SubjectFiles, data_folder
from .catalogue import construct
from .isolation import isolated, setting

_PROVIDER = "MOABB_DOWNLOAD_PROVIDER"
# Warnings about what is dealt with here anyway.
_NEEDLESS = ("Trials demeaned", "Trial data de-meaned", "Session not found", "Run not found")


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One run as MOABB's loader makes it."""

    session: str
    run: str
    raw: Any
    markers: tuple[tuple[int, str], ...]
    """(sample, MOABB's label), before any cue offset."""


def load_subject(
    files: SubjectFiles, options: Mapping[str, Any], *, physionet_runs: Sequence[int] = ()
) -> tuple[list[Run], list[str]]:
    """A subject's runs and MOABB's warnings. Downloads only what the folder lacks."""
    # Without MNE_DATA, MOABB would write its default into the user's configuration file.
    with isolated() as logged, setting("MNE_DATA", str(data_folder())), files.fetching() as used:
        dataset = construct(files.dataset, options)
        _watch_paths(dataset, used)
        run_names = _keep_physionet_runs(dataset, physionet_runs) if physionet_runs else {}
        try:
            with setting(_PROVIDER, _provider(dataset, files)):
                # MOABB's default step rewrites the events, and loses those at either end of a run.
                data = dataset.get_data([files.subject], process_pipeline=SimpleNamespace(steps=[]))
        except MemoryError:
            raise
        except Exception as error:
            raise _explained(error, dataset, files) from error
        runs = [
            Run(
                session=session,
                run=run_names.get(run, run),
                raw=raw,
                markers=_markers(raw, dataset.event_id),
            )
            for session, raws in data[files.subject].items()
            for run, raw in raws.items()
        ]
        used += [Path(name) for run in runs for name in run.raw.filenames if name]
        folder = str(files.folder)
    warnings = [text.replace(folder, "MNE_DATA") for text in logged]
    return runs, [text for text in warnings if not text.startswith(_NEEDLESS)]


def _watch_paths(dataset: Any, used: list[Path]) -> None:
    """Collect the paths that the loader asks for. Asking for them ourselves could download more."""
    data_path = dataset.data_path

    def watched(*arguments: Any, **keywords: Any) -> Any:
        found = data_path(*arguments, **keywords)
        items = found if isinstance(found, list | tuple) else [found]
        used.extend(Path(item) for item in items if isinstance(item, str | Path))
        return found

    dataset.data_path = watched


def _markers(raw: Any, event_id: Mapping[str, Any]) -> tuple[tuple[int, str], ...]:
    """As MOABB finds them, from a trigger channel or else annotations, but on sample 0 too."""
    import mne

    labels = {int(code): label for label, codes in event_id.items() for code in np.ravel(codes)}
    if "stim" in raw.get_channel_types():
        events = mne.find_events(raw, shortest_event=0, initial_event=True)
        found = [(int(at - raw.first_samp), labels[c]) for at, _, c in events if c in labels]
        if found:
            return tuple(found)
    samples = np.round((raw.annotations.onset - raw.first_time) * raw.info["sfreq"])
    return tuple(
        (int(sample), str(text))
        for sample, text in zip(samples, raw.annotations.description, strict=True)
        if text in event_id
    )


def _keep_physionet_runs(dataset: Any, runs: Sequence[int]) -> dict[str, str]:
    """Make PhysionetMI load only these runs; gives its run keys -> PhysioNet's numbers."""
    dataset.hand_runs = [run for run in dataset.hand_runs if run in runs]
    dataset.feet_runs = [run for run in dataset.feet_runs if run in runs]
    return {str(key): str(run) for key, run in enumerate(dataset.hand_runs + dataset.feet_runs)}


def _provider(dataset: Any, files: SubjectFiles) -> str:
    """Left to itself, MOABB fetches a second copy of cached files from the NEMAR mirror."""
    import mne
    from moabb.datasets.download import nemar_sourcedata_is_local, nemar_store

    if (files.patterns and files.is_complete()) or dataset.nemar_id is None:
        return "upstream"
    if chosen := mne.get_config(_PROVIDER):
        return str(chosen)
    names = [files.subject, (dataset.nemar_subject_template or "").format(subject=files.subject)]
    is_mirrored = nemar_sourcedata_is_local(nemar_store(dataset.code, dataset.nemar_id), names)
    return "auto" if is_mirrored else "upstream"


def _explained(error: Exception, dataset: Any, files: SubjectFiles) -> HarmonizeError:
    who = f"{files.dataset} subject {files.subject}"
    reason = f"{type(error).__name__}: {error}"
    if isinstance(error, AttributeError) and "accept=True" in str(error):
        return HarmonizeError(
            f"{who} is not in {files.folder}, and downloading it means accepting the data set's "
            f"terms (see doi:{dataset.doi}). If you do, give its source in a recipe "
            "`options: {accept: true}`."
        )
    if any(map(_is_from_network, _chain(error))):
        return HarmonizeError(
            f"{who} needs files that are not in {files.folder}, and their download failed. Check "
            "the network and run again, which keeps what is done, or point MNE_DATA at a folder "
            f"that holds the data set. ({reason})"
        )
    if isinstance(error, ImportError):
        return HarmonizeError(f"MOABB needs another package to read {who}. Install it. ({reason})")
    where = listing(files.paths(), 6) or f"its files in {files.folder}"
    return HarmonizeError(
        f"MOABB could not read {who} ({reason}). If a download was cut short, delete {where} and "
        "run again."
    )


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _is_from_network(error: BaseException) -> bool:
    import requests
    from moabb.datasets.download import DatasetDownloadError, NemarDownloadError

    return isinstance(
        error,
        ConnectionError
        | TimeoutError
        | URLError
        | socket.gaierror
        | requests.RequestException
        | DatasetDownloadError
        | NemarDownloadError,
    )
