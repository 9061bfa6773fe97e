"""MOABB's download folder: what it holds of a subject, and whether that has changed.

Trials are staged under the state of a subject's files before they are loaded, and must be found
again after the download that the load brings about. So a load that may download leaves a receipt,
by which the state afterwards goes under the name of the state before.
"""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from ...errors import HarmonizeError
from ..stamp import file_stamp

_OURS = ".harmonize"


def data_folder(sign: str = "") -> Path:
    """Where MNE's settings put a data set. Reading them changes nothing."""
    import mne

    for key in (f"MNE_DATASETS_{sign}_PATH", "MNE_DATA"):
        if setting := mne.get_config(key):
            return Path(setting).expanduser()
    return Path.home() / "mne_data"


class _Receipt(NamedTuple):
    before: list[str]
    after: list[str]
    paths: list[str]
    """The files that the loader was seen to use."""


@dataclass(frozen=True, kw_only=True)
class SubjectFiles:
    """One subject's part of the download folder."""

    dataset: str
    subject: int
    variant: str
    """Tells apart choices of options or runs, which may use different files."""
    sign: str
    patterns: tuple[str, ...]
    """Empty where the data set's layout is not known."""
    awaited: tuple[str, ...] | None = None
    """The state when the source was listed, if a download seemed to be due then."""

    @property
    def folder(self) -> Path:
        """The download folder."""
        return data_folder(self.sign)

    def as_listed(self) -> Self:
        """A copy that remembers whether a download is to come.

        By the time the subject loads, its files may have arrived in another subject's archive.
        """
        return self if self.is_complete() else replace(self, awaited=tuple(self.state()))

    def paths(self) -> list[Path]:
        """The subject's files, as far as they are known."""
        if self.patterns:
            return [path for matches in self._matches() for path in matches]
        receipt = self._receipt()
        return [Path(path) for path in receipt.paths] if receipt else []

    def is_complete(self) -> bool:
        """Whether the subject is known to load without a download."""
        if self.patterns:
            return all(self._matches())
        return self._receipt() is not None and all(path.exists() for path in self.paths())

    def state(self) -> list[str]:
        """Changes when the files do, except that a download of ours leaves it as it was."""
        stamps, receipt = self._stamps(self.paths()), self._receipt()
        return receipt.before if receipt and receipt.after == stamps else stamps

    @contextmanager
    def fetching(self) -> Iterator[list[Path]]:
        """Surround a load that may download. Yields a list for the files that the load uses.

        Subjects can share an archive, so only one process at a time fetches from a data set.
        """
        used: list[Path] = []
        if self.awaited is None and self.is_complete():
            yield used
            return
        from filelock import FileLock

        folder, path = self.folder, self._receipt_path
        if not folder.is_dir() and folder != Path.home() / "mne_data":
            raise HarmonizeError(
                f"MNE's data folder {folder} does not exist. Create it, or point MNE_DATA at the "
                "folder that holds your data sets."
            )
        with ExitStack() as stack:
            # A folder that is read-only takes no download, and so needs no lock or receipt.
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(path.with_name(f"{self.dataset}.lock")))
            before = self.state() if self.awaited is None else list(self.awaited)
            yield used
            paths = self.paths() if self.patterns else sorted(set(filter(Path.is_file, used)))
            receipt = _Receipt(before, self._stamps(paths), list(map(str, paths)))
            with suppress(OSError):
                draft = path.with_suffix(f".{os.getpid()}")
                draft.write_text(json.dumps(receipt._asdict()), "utf-8")
                draft.replace(path)

    @property
    def _receipt_path(self) -> Path:
        return self.folder / _OURS / f"{self.dataset}-{self.subject}-{self.variant}.json"

    def _receipt(self) -> _Receipt | None:
        try:
            return _Receipt(**json.loads(self._receipt_path.read_text("utf-8")))
        except (OSError, ValueError, TypeError):
            return None

    def _matches(self) -> list[list[Path]]:
        folder = self.folder
        return [sorted(filter(Path.exists, folder.glob(pattern))) for pattern in self.patterns]

    def _stamps(self, paths: list[Path]) -> list[str]:
        return [str(self.folder), *map(file_stamp, paths)]
