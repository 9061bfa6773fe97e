"""Imports point one way, and slow ones are put off."""

import ast
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

from tests.guard.sitecustomize import is_loopback

PROJECT = Path(__file__).parent.parent
MODULES = sorted((PROJECT / "harmonize").rglob("*.py"))


def imports_of(path):
    package = ".".join(path.relative_to(PROJECT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def importers(*prefixes):
    return {
        path.relative_to(PROJECT / "harmonize").as_posix()
        for path in MODULES
        if any(f"{name}.".startswith(f"{p}.") for name in imports_of(path) for p in prefixes)
    }


def within(paths, *folders):
    return {path for path in paths if path.startswith(folders)}


def test_the_mathematics_knows_no_files_or_dask():
    layers = [f"harmonize.{name}" for name in ("store", "sources", "pipeline", "tasks", "training")]
    knowing = importers("dask", "distributed", "zarr", "fsspec", "pathlib", "os", *layers)
    assert within(knowing, "pipeline/")
    assert not within(knowing, "temporal/", "spatial/")


def test_the_store_knows_no_sources():
    assert not within(importers("harmonize.sources", "harmonize.pipeline"), "store/", "recipe/")


@pytest.mark.parametrize(
    ("library", "folders"), [("torch", ("training/", "models/")), ("moabb", ("sources/moabb/",))]
)
def test_a_slow_library_stays_in_its_place(library, folders):
    assert importers(library) == within(importers(library), *folders) != set()


def test_nothing_imports_pickle():
    assert not importers("pickle", "cloudpickle", "joblib", "shelve")


def loaded_by(*words):
    code = (
        "import sys; from harmonize.cli.main import main;"
        "main(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, check=True)
    return set(run.stdout.decode().splitlines()[-1].split())


def test_help_loads_no_numerical_library():
    assert not loaded_by("--help") & {"numpy", "pydantic", "rich"}


def test_a_build_from_files_loads_no_slow_library(study, tmp_path):
    loaded = loaded_by("build", study, "-o", tmp_path / "c")
    assert "numpy" in loaded
    assert not loaded & {"torch", "moabb", "mne", "sklearn", "scipy.signal", "distributed"}


def test_the_wheel_holds_every_package():
    listed = tomllib.loads((PROJECT / "pyproject.toml").read_text())["tool"]["setuptools"][
        "packages"
    ]
    found = {".".join(path.relative_to(PROJECT).parts[:-1]) for path in MODULES}
    assert set(listed) == found | {"harmonize.cli"}


def test_every_public_name_resolves_and_is_documented():
    import harmonize.training

    manual = "".join(page.read_text("utf-8") for page in (PROJECT / "docs").glob("*.md"))
    for module in (harmonize, harmonize.training):
        for name in module.__all__:
            assert callable(getattr(module, name))
            assert f"`{name}" in manual or f".{name}" in manual, name


def test_the_network_guard_is_on_in_child_processes_too():
    # An audit event alone: no socket is opened.
    code = "import sys; sys.audit('socket.connect', None, ('example.invalid', 80))"
    assert (
        b"only loopback" in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr
    )
    with pytest.raises(ConnectionRefusedError):
        exec(code)
    assert is_loopback("127.0.0.1")
