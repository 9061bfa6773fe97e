import numpy as np
import pytest

import harmonize
from benchmarks.mosaic import physionet64_source
from benchmarks.reconstruction import METHODS, six_columns
from harmonize.reconstruction import reconstruct


@pytest.fixture(scope="module")
def dense(real_data, tmp_path_factory):
    recipe = {"sources": [physionet64_source(real_data)]}
    return harmonize.build(recipe, tmp_path_factory.mktemp("dense") / "corpus.zarr")


@pytest.fixture(scope="module")
def found(dense):
    return six_columns(dense)


def test_adaptive_leads_and_learned_beats_splines_in_every_column(found):
    assert len(found.conditions) == 6
    for condition in found.conditions:
        means = {method: found.r2(condition, method).mean() for method in METHODS}
        assert max(means, key=means.get) == "adaptive"
        assert means["learned"] > means["spline"]
    assert found.r2("cap22 kept", "adaptive").mean() > 0.63
    assert found.r2("cap14 kept", "adaptive").mean() > 0.76


def test_expected_r2_ranks_real_electrodes(found):
    for condition in found.conditions:
        assert found.forecast_quality(condition)["rank_correlation"] > 0.7


def test_subject_4s_noisy_electrode_is_flagged_and_does_little_harm(dense):
    space = dense._space
    assert space.noisy[list(space.subject).index("004"), space.electrodes.index("FT8")]
    assert space.noisy.mean() < 0.03
    first_eight = dense.select(subject=range(1, 9))
    found = reconstruct(first_eight, hide=[32], test=[4], methods=["adaptive"])
    assert found.r2("32 hidden", "adaptive") > 0.48


def test_blinks_on_sparse_caps_are_not_flagged(mosaic):
    space = harmonize.open_corpus(mosaic)._space
    assert not space.noisy[:, np.isin(space.electrodes, ["Fp1", "Fp2"])].any()
