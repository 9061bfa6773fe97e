import re

import pytest

import harmonize
from harmonize.simulate import demo
from harmonize.simulate.study import Lab, write_study


@pytest.fixture(scope="module")
def ran(tmp_path_factory, cli):
    """The demo's folder, which held a file of the user's, and what the demo printed."""
    folder = tmp_path_factory.mktemp("demo")
    (folder / "notes.txt").write_text("mine")
    result = cli("demo", folder)
    assert result.exit_code == 0, result.stderr
    return folder, result.stdout


def test_six_labs_in_five_formats_become_one_corpus(ran):
    folder, printed = ran
    assert "simulated" in printed
    assert "simulated" in (folder / "recipe.yaml").read_text("utf-8")
    endings = {path.suffix for path in folder.glob("simulated/*/*/*")}
    assert endings >= {".edf", ".bdf", ".vhdr", ".fif", ".set"}
    corpus = harmonize.open_corpus(folder / "corpus.zarr")
    assert corpus.measured.sum(axis=1)[::3].tolist() == [128, 22, 64, 64, 14, 30]
    assert set(corpus.trials.groupby(["source", "label"]).size()) == {45}


def test_each_lab_has_its_codes_and_unit_right(ran):
    from harmonize.report.survey import survey

    for source in survey(harmonize.open_corpus(ran[0] / "corpus.zarr")).sources:
        assert source.lateralisation.verdict == "expected"
        assert 5 < source.amplitude < 20


def test_the_union_beats_the_intersection(ran):
    scores = dict(re.findall(r"(intersection|union) +\d+ +([\d.]+) %", ran[1]))
    assert float(scores["intersection"]) < 60 < 70 < float(scores["union"])


def test_a_second_run_gives_the_same_corpus_and_keeps_the_users_files(ran):
    folder, printed = ran
    assert demo.build_demo(folder).fingerprint in printed
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["recipe.yaml", "corpus.zarr/data", "simulated/data"])
def test_what_the_demo_did_not_write_is_left_alone(name, tmp_path, cli):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert "left alone" in cli("demo", tmp_path).stderr
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


def test_a_users_corpus_beside_the_demos_recipe_is_left_alone(tmp_path, cli):
    harmonize.build(write_study(tmp_path, [Lab(name="mine")]), tmp_path / "corpus.zarr")
    (tmp_path / "recipe.yaml").write_text(demo.recipe_text(), "utf-8")
    assert "left alone" in cli("demo", tmp_path).stderr
    assert set(harmonize.open_corpus(tmp_path / "corpus.zarr").trials.source) == {"mine"}
