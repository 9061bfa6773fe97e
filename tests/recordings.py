"""Plain recordings and recipes, for tests that need to know every sample."""

import mne
import numpy as np
import yaml

CAP = ["Fz", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
EVENTS = {"L": "left_hand", "R": "right_hand"}


def noise(seed, *, electrodes=CAP, sfreq=160, seconds=40):
    """Spatially correlated microvolts."""
    rng = np.random.default_rng(seed)
    n = len(electrodes)
    mixing = 0.5 * np.eye(n) + 0.1 * rng.standard_normal((n, n)) + 0.3
    return 15 * mixing @ rng.standard_normal((n, round(seconds * sfreq)))


def write_fif(path, microvolts, *, electrodes=CAP, sfreq=160, events=None, bads=()):
    """Write a recording, with an L or R every 4 s unless ``events`` gives (onset, text) pairs."""
    if events is None:
        onsets = np.arange(2, microvolts.shape[1] / sfreq - 4, 4)
        events = [(onset, "LR"[index % 2]) for index, onset in enumerate(onsets)]
    info = mne.create_info(list(electrodes), sfreq, "eeg")
    info["bads"] = list(bads)
    raw = mne.io.RawArray(microvolts * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations([e[0] for e in events], 0, [e[1] for e in events]))
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, overwrite=True, verbose="error")
    return path


def recipe_for(folder, name="lab", **settings):
    """The recipe of the files s1.fif, s2.fif and so on in a folder."""
    source = {"name": name, "files": f"{folder}/s{{subject}}.fif", "events": EVENTS}
    return {"sources": [source], **settings}


def part_of(study, *names, subjects=None, **settings):
    """A study's recipe with only some sources (all if none is named) and other settings."""
    sources = [
        source | {"files": f"{study.parent}/{source['files']}", "license": "CC0-1.0"}
        for source in yaml.safe_load(study.read_text())["sources"]
        if source["name"] in names or not names
    ]
    return {
        "sources": [s | ({"subjects": subjects} if subjects else {}) for s in sources],
        **settings,
    }


def relative_error(found, expected):
    return np.sqrt(np.mean((found - expected) ** 2) / np.mean(np.square(expected)))


def mean_covariance(trials):
    trials = np.asarray(trials, float)
    return np.mean(trials @ trials.mT, axis=0) / trials.shape[2]
