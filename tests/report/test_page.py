"""``harmonize report`` on corpora with planted faults."""

import json
import tracemalloc
from html.parser import HTMLParser

import mne
import numpy as np
import pytest
import yaml

import harmonize
from benchmarks.mosaic import mosaic_recipe
from harmonize.report import page
from harmonize.report.document import spreads
from harmonize.report.survey import survey
from harmonize.simulate import caps
from harmonize.simulate.imagery import draw_person, simulate_run
from harmonize.simulate.study import Lab, write_study
from harmonize.simulate.writers import Run, write_edf

HANDS = {"1": "left_hand", "2": "right_hand"}
SWAPPED = {"2": "left_hand", "1": "right_hand"}
MARKUP = '<script>alert("$x^$")</script><img src=x> {{ 7 * 7 }} 脳'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.sections, self.text = set(), [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]
        self.sections += [dict(attributes)["id"]] if tag == "section" else []

    def handle_data(self, data):
        self.text += data


def kinds(found, source):
    return {warning["kind"] for warning in found["warnings"] if warning["source"] == source}


def verdicts(found):
    return {source["name"]: source["lateralisation"]["verdict"] for source in found["sources"]}


def recorded(folder, name, change=lambda signal: signal, *, subjects=3, trials=30, **keys):
    """A source at 100 Hz whose signals pass through ``change``; trial i is at 2 + 4 i seconds."""
    (folder / name).mkdir()
    for subject in range(subjects):
        seed = [subject, *name.encode()]
        codes = [str(index % 2 + 1) for index in range(trials)]
        cues = [(2.0 + 4 * index, HANDS[code]) for index, code in enumerate(codes)]
        person = draw_person(seed, suppression=(0.6, 0.8))
        signal = simulate_run(
            person, caps.BNCI, cues, sfreq=100, n_samples=400 * trials + 200, seed=seed
        )
        events = [(200 + 400 * index, code) for index, code in enumerate(codes)]
        run = Run(signal=change(signal), names=caps.BNCI, sfreq=100, events=events)
        write_edf(folder / name / f"{subject}.edf", run)
    files = f"{folder}/{name}/{{subject}}.edf"
    return {"name": name, "files": files, "events": HANDS, "license": "CC0-1.0", **keys}


def spoil(signal):
    signal[:, 1400:1700] *= 8  # trial 3
    signal[caps.BNCI.index("P1")] = 0
    signal[caps.BNCI.index("FC1")] += np.random.default_rng(0).normal(0, 150, signal.shape[1])
    return signal


@pytest.fixture(scope="module")
def faulty(tmp_path_factory, cli):
    """The corpus, what the report found, and its page."""
    folder = tmp_path_factory.mktemp("faulty")
    mirror = {"C3": "C4", "C4": "C3", "CP3": "CP4", "CP4": "CP3", "FC3": "FC4", "FC4": "FC3"}
    sources = [
        recorded(folder, "sound"),
        recorded(folder, "swapped", events=SWAPPED),
        recorded(folder, "mirrored", rename=mirror, channels=list(mirror)),
        recorded(folder, "loud", lambda signal: 32 * signal, license="CC-BY-ND-4.0"),
        recorded(folder, "spoilt", spoil),
        recorded(folder, "short", lambda signal: signal[:, :-200], subjects=1, trials=6),
        recorded(folder, "odd", subjects=1, events={"1": MARKUP}) | {"name": MARKUP},
    ]
    sources[-1] |= {"citation": MARKUP, "license": MARKUP}
    (folder / "sound/9.edf").write_bytes(b"not an EDF")
    corpus = harmonize.build(
        {"sources": sources, "sfreq": 100}, folder / "faulty.zarr", skip_bad=True
    )
    result = cli("report", folder / "faulty.zarr", "-o", folder / "report.html", "--json")
    return corpus, json.loads(result.stdout), folder / "report.html"


def test_swapped_labels_and_a_mirrored_cap_are_caught(faulty):
    _, found, _ = faulty
    assert next(iter(found)) == "warnings"
    warned = {w["source"] for w in found["warnings"] if w["kind"] == "reversed-lateralisation"}
    assert warned == {"swapped", "mirrored"}
    assert verdicts(found)["sound"] == verdicts(found)["loud"] == "expected"
    assert verdicts(found)[MARKUP] == "untested"


def test_each_planted_fault_is_warned_of_in_its_own_source(faulty):
    _, found, _ = faulty
    expected = {
        "skipped": {"sound"},
        "amplitude": {"loud"},
        "license": {"loud"},
        "noisy": {"spoilt"},
        "outliers": {"spoilt"},
        "dropped": {"short"},
        "few-trials": {"short"},
    }
    for kind, sources in expected.items():
        assert {w["source"] for w in found["warnings"] if w["kind"] == kind} == sources, kind
    assert "missing-labels" in kinds(found, MARKUP)
    severities = [warning["severity"] for warning in found["warnings"]]
    assert severities == sorted(severities, reverse=True)


def test_flagged_electrodes_and_outlying_and_dropped_trials_are_listed(faulty):
    corpus, found, _ = faulty
    flagged = {(row["reason"], *row["electrodes"]) for row in found["flagged"]}
    assert flagged == {("flat", "P1"), ("noisy, kept", "FC1")}
    outlying = corpus.trials.iloc[[row["trial"] for row in found["outliers"]]]
    assert list(zip(outlying.source, outlying.onset, strict=True)) == [("spoilt", 14.0)] * 3
    assert [(row["source"], row["onset"]) for row in found["dropped"]] == [("short", 22.0)]


def test_the_page_stands_alone_and_opens_with_the_warnings(faulty):
    *_, path = faulty
    shown = Page(path)
    assert shown.sections[0] == "warnings"
    assert len(shown.links) > 10
    assert all(link.startswith("data:image/png;base64,") for link in shown.links)
    assert shown.text.index("Left and right look swapped") < shown.text.index("Sources and labels")
    assert str(path.parent) not in path.read_text("utf-8")


def test_names_from_users_stay_text(faulty):
    shown = Page(faulty[-1])
    assert "script" not in shown.tags
    assert shown.text.count(MARKUP) > 10


def test_amplitudes_and_spectra_are_those_of_mne(faulty):
    corpus = faulty[0]
    measures = survey(corpus).measures
    epochs = corpus.select(source="sound", subject=0).to_mne()
    microvolts = epochs.get_data(units="uV")
    np.testing.assert_allclose(
        measures.amplitude[:30], np.sqrt(microvolts.var(axis=-1).mean(axis=-1)), rtol=1e-3
    )
    density, _ = mne.time_frequency.psd_array_welch(
        microvolts, 100, n_fft=200, n_overlap=100, window="hann"
    )
    expected = 10 * np.log10(density.mean(axis=1)).mean(axis=0)
    np.testing.assert_allclose(measures.spectrum[0], expected, atol=0.05)


def test_the_map_is_red_on_the_left_and_blue_on_the_right(faulty):
    corpus = faulty[0]
    contrast = dict(zip(corpus.channels, survey(corpus).sources[0].contrast, strict=True))
    assert contrast["C3"] > 0.5 > -0.5 > contrast["C4"]


def test_alignment_is_shown_to_remove_differences_between_domains(faulty):
    two_caps = faulty[0].select(source=["sound", "mirrored"])
    before, after, after_rank = spreads(survey(two_caps))
    assert before.between_domains > 0.1 > 0.02 > after.between_domains
    assert after.between_sources > 0.5 > 0.05 > after_rank.between_sources


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    ("settings", "verdict"),
    [
        ({"montage": ["Cz"], "align": "none", "band": None}, "untested"),
        ({"montage": ["T7", "T8"], "window": [-0.02, 0], "sfreq": 100}, "untested"),
        ({"reference": "Cz", "interpolation": "zero"}, "expected"),
    ],
)
def test_unusual_corpora_get_a_page(settings, verdict, tmp_path, cli):
    labs = [Lab(name="a", suppression=(0.8, 0.9)), Lab(name="b", electrodes=["C3", "Cz"])]
    harmonize.build(write_study(tmp_path, labs, **settings), tmp_path / "corpus.zip")
    result = cli("report", tmp_path / "corpus.zip", "-o", tmp_path / "page.html", "--json")
    assert verdicts(json.loads(result.stdout)) == {"a": verdict, "b": "untested"}
    assert "nan" not in Page(tmp_path / "page.html").text.split()


def test_only_a_report_is_replaced_without_overwrite(tmp_path, cli):
    harmonize.build(write_study(tmp_path, [Lab(name="a", subjects=1)]), tmp_path / "corpus.zarr")
    target = tmp_path / "thesis.html"
    target.write_text("years of work")
    command = ("report", tmp_path / "corpus.zarr", "-o", target)
    assert "--overwrite" in cli(*command).stderr
    assert target.read_text() == "years of work"
    assert cli(*command, "--overwrite").exit_code == 0
    first = target.read_bytes()
    assert "Wrote" in cli(*command).stdout
    assert target.read_bytes() == first
    assert "folder that exists" in cli(*command[:-1], tmp_path / "no/page.html").stderr
    assert "-o report.html" in cli(*command[:2]).stderr


def test_memory_and_page_do_not_grow_with_the_corpus(tmp_path):
    lab = Lab(name="a", subjects=60, trials=30, sfreq=100, electrodes=caps.ZHOU)
    recipe = yaml.safe_load(write_study(tmp_path, [lab]).read_text())
    recipe["sources"][0] |= {"files": f"{tmp_path}/{lab.pattern}", "bads": ["Oz"]}
    corpus = harmonize.build(recipe | {"interpolation": "zero"}, tmp_path / "corpus.zarr")
    tracemalloc.start()
    survey(corpus)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 4 * len(corpus) * len(corpus.channels) * len(corpus.times)
    found = page.report(corpus, tmp_path / "page.html")
    assert len(found["flagged"]) == 60
    assert f"And {60 - page.MAX_ROWS} more" in Page(tmp_path / "page.html").text
    assert (tmp_path / "page.html").stat().st_size < 1_000_000


def test_sources_beyond_those_drawn_are_still_checked_and_credited(faulty, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_SOURCES", 1)
    page.report(faulty[0], tmp_path / "page.html")
    shown = Page(tmp_path / "page.html")
    assert len(shown.links) == 6
    assert "And 6 more" in shown.text
    assert "mirrored Its lateralisation is reversed" in shown.text
    assert "loudCC-BY-ND-4.0" in shown.text


def test_the_real_mosaic_is_warned_of_only_when_its_labels_are_swapped(mosaic, real_data, tmp_path):
    right = page.report(harmonize.open_corpus(mosaic), None)
    assert verdicts(right)["cap16"] == "expected"
    assert not [w for w in right["warnings"] if w["severity"] == "fault" or "revers" in w["kind"]]
    recipe = mosaic_recipe(real_data, interpolation="spatial")
    events = recipe["sources"][3]["events"]
    recipe["sources"][3]["events"] = dict(zip(events, reversed(events.values()), strict=True))
    first = page.report(harmonize.build(recipe, tmp_path / "swapped.zarr"), None)["warnings"][0]
    assert (first["kind"], first["source"]) == ("reversed-lateralisation", "cap16")
