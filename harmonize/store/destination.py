"""Where a corpus is written, such that a crash at any moment loses nothing.

Zarr lets an array name its chunks ``c/0/0`` or ``c.0.0``. New chunks take the form that the
corpus already there does not use, so it stays whole beside them. One write of the root zarr.json
then switches from the old corpus to the new, and what is no longer named there is removed.
"""

import json
import re
import tempfile
import threading
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

from ..errors import HarmonizeError, listing
from .arrays import checksum
from .card import CARD_KEY, CARD_MARK, data_card
from .folder import Folder
from .location import (
    PRIVATE_PREFIX,
    PathLike,
    WritableLocation,
    file_at,
    is_zip,
    location_at,
    tree_at,
)
from .lock import Lock
from .root import ROOT_KEY, NoCorpusError, Root, read_root
from .schema import VARIABLES

Mode = Literal["create", "overwrite", "append"]
_CHUNK = re.compile(rf"({'|'.join(VARIABLES)})/c([/.][0-9]+)+")
_LEFT_ALONE = "It is left alone, even with --overwrite: remove it yourself, or choose another path."
_PARTIAL = f"{PRIVATE_PREFIX}partial-"


class Sink(Protocol):
    """Takes chunks."""

    def put(self, key: str, data: bytes | memoryview, *, durable: bool = False) -> None:
        """Write a key."""


@dataclass
class Destination:
    """A locked place to write to."""

    sink: Sink
    previous: Root | None
    """The corpus whose chunks must not be touched."""
    root: Root | None = None
    """Set this to the new corpus; it is committed when the ``with`` block ends."""

    def separator(self, name: str) -> str:
        """The form of chunk names that is free for an array."""
        old = self.previous and self.previous.arrays.get(name)
        return "." if old and old.separator == "/" else "/"


@contextmanager
def writing_to(place: PathLike, mode: Mode) -> Iterator[Destination]:
    """Lock a folder, URL or zip for writing, and commit to it afterwards."""
    with (_zip if is_zip(place) else _tree)(place, mode) as destination:
        yield destination


@contextmanager
def _tree(place: PathLike, mode: Mode) -> Iterator[Destination]:
    location = tree_at(place)
    was_absent = isinstance(location, Folder) and not location.path.exists()
    _existing(location)  # before the lock, so that nothing is put among a user's files
    lock = Lock(location)
    untidy = lock.acquire()
    try:
        previous = _existing(location)
        if untidy:
            _recover(location, previous)
            untidy = False
        _check_mode(location.name, mode, exists=previous is not None)
        destination, untidy = Destination(location, previous), True
        yield destination
        assert destination.root is not None
        lock.confirm()
        keys = location.sizes()
        if lost := sorted(destination.root.chunk_keys() - set(keys)):
            raise HarmonizeError(
                f"{location.name} lacks chunks that were just written, such as {lost[0]}. On a "
                "cluster, write to storage that the workers and this machine share."
            )
        if previous:  # they would describe the old corpus to readers that ignore the root's copy
            for name in previous.arrays:
                location.delete(f"{name}/{ROOT_KEY}")
        location.put(ROOT_KEY, destination.root.encode(), durable=previous is not None)
        _tidy(location, destination.root, keys)
        untidy = False
    finally:
        if untidy:
            with suppress(OSError, HarmonizeError):
                lock.confirm()
                _recover(location, _existing(location))
                untidy = False
        lock.release(leave_trace=untidy)
        if was_absent and isinstance(location, Folder):
            with suppress(OSError):
                location.path.rmdir()


def _existing(location: WritableLocation) -> Root | None:
    """The corpus at a location, or None if it is empty or unfinished. Anything else is refused."""
    names = location.names()
    try:
        return read_root(location)
    except NoCorpusError:
        unfinished = any(name.startswith(PRIVATE_PREFIX) for name in names)
        foreign = [name for name in names if not name.startswith(PRIVATE_PREFIX)]
        if foreign and not (unfinished and set(foreign) <= set(VARIABLES)):
            raise HarmonizeError(
                f"{location.name} exists and is not a corpus (it holds {listing(foreign, 4)}), "
                "so it is left alone, even with --overwrite. Choose another path."
            ) from None
        return None
    except HarmonizeError as error:
        raise HarmonizeError(f"{error} {_LEFT_ALONE}") from None


def _check_mode(name: str, mode: Mode, *, exists: bool) -> None:
    if exists and mode == "create":
        raise HarmonizeError(f"{name} holds a corpus. Add --overwrite, or choose another path.")
    if not exists and mode == "append":
        raise HarmonizeError(f"{name} holds no finished corpus to append to. Build one first.")


def _companions(root: Root) -> dict[str, bytes]:
    """The files that only restate the root."""
    files = {
        f"{name}/{ROOT_KEY}": json.dumps(spec.metadata()).encode()
        for name, spec in root.arrays.items()
    }
    return files | ({CARD_KEY: data_card(root).encode()} if root.manifest.export else {})


def _recover(location: WritableLocation, root: Root | None) -> None:
    """Undo or complete what an interrupted writer began."""
    _tidy(location, root, location.sizes())
    if root is None:
        return
    # An append may have filled the free end of the signal's last chunk.
    spec, stated = root.arrays["signal"], root.checksums["signal"][-1]
    last = spec.n_chunks - 1
    with suppress(FileNotFoundError, ValueError):  # damage is for `verify` to report
        data = location.get(spec.key(last))
        restored = spec.encode(spec.decode(data)[: len(spec.rows_of(last))])
        if f"{checksum(data):016x}" != stated == f"{checksum(restored):016x}":
            location.put(spec.key(last), restored, durable=True)


def _tidy(location: WritableLocation, root: Root | None, keys: Collection[str]) -> None:
    """Make a location hold the committed corpus and no leftovers. Users' own files stay."""
    companions, chunks = (_companions(root), root.chunk_keys()) if root else ({}, set())
    if CARD_KEY in keys:
        if location.get(CARD_KEY, 0, len(CARD_MARK)) != CARD_MARK.encode():
            companions.pop(CARD_KEY, None)
        elif CARD_KEY not in companions:
            location.delete(CARD_KEY)
    for key, data in companions.items():
        location.put(key, data)
    for key in keys:
        if (_CHUNK.fullmatch(key) and key not in chunks) or _is_partial(key):
            location.delete(key)


def _is_partial(key: str) -> bool:
    folder, _, name = key.rpartition("/")
    return name.startswith(_PARTIAL) and (not folder or folder.partition("/")[0] in VARIABLES)


class _ZipSink:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._turn = archive, threading.Lock()

    def put(self, key: str, data: bytes | memoryview, *, durable: bool = False) -> None:
        member = zipfile.ZipInfo(key)  # stored, not deflated, so that trials can be read by range
        member.external_attr = 0o644 << 16
        with self._turn:
            self._archive.writestr(member, data)


@contextmanager
def _zip(place: PathLike, mode: Mode) -> Iterator[Destination]:
    parent, key = file_at(place)
    lock = Lock(parent, key)
    lock.acquire()
    try:
        exists = parent.size(key) is not None
        if exists:
            try:
                read_root(location_at(place))
            except HarmonizeError as error:
                raise HarmonizeError(f"{error} {_LEFT_ALONE}") from None
        _check_mode(f"{parent.name}/{key}", mode, exists=exists)
        with _scratch_file(parent, key) as path:
            with zipfile.ZipFile(path, "x") as archive:
                destination = Destination(_ZipSink(archive), None)
                yield destination
                assert destination.root is not None
                files = _companions(destination.root) | {ROOT_KEY: destination.root.encode()}
                for name, data in files.items():
                    destination.sink.put(name, data)
            lock.confirm()
            parent.put_file(key, path)
    finally:
        lock.release()


@contextmanager
def _scratch_file(parent: WritableLocation, key: str) -> Iterator[Path]:
    """A free path; beside a local zip, so that putting it in place is one atomic step."""
    if not isinstance(parent, Folder):
        with tempfile.TemporaryDirectory(prefix="harmonize-") as folder:
            yield Path(folder, "corpus.zip")
        return
    path = parent.path / f"{PRIVATE_PREFIX}zip-{key}"
    path.unlink(missing_ok=True)
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)
