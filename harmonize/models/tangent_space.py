"""Logistic regression in the tangent space of covariance matrices (Barachant et al., 2012)."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field
from pyriemann.geometry.base import logm
from pyriemann.geometry.tangentspace import upper
from sklearn.linear_model import LogisticRegression

from ..training.trials import Trials
from .covariance import CovarianceModel, CovarianceOptions
from .linear import LinearRule


class TangentSpaceOptions(CovarianceOptions):
    """The options of ``tangent-space``."""

    penalty: float = Field(10.0, gt=0)
    """The weight of the ridge penalty: 1 / C in scikit-learn's terms."""


def tangent_vectors(covariances: np.ndarray) -> np.ndarray:
    """(trial, n, n) -> (trial, n (n + 1) / 2), in the tangent space at the identity."""
    return upper(logm(covariances))


class TangentSpace(CovarianceModel):
    """Tangent vectors under a logistic regression."""

    Options = TangentSpaceOptions

    def fit(self, train: Trials, validation: Trials | None, *, seed: int, progress: bool) -> None:
        self.fit_whitener(train)
        regression = LogisticRegression(
            C=1 / self.options.penalty, class_weight="balanced", max_iter=1000
        )
        self.rule = LinearRule.of(regression.fit(self._features(train), train.y))

    def predict(self, trials: Trials) -> np.ndarray:
        return self.rule.probabilities(self._features(trials))

    def load(self, state: Mapping[str, np.ndarray]) -> None:
        n_channels = len(self.layout.channels)
        self.load_rule(state, n_channels * (n_channels + 1) // 2)

    def _features(self, trials: Trials) -> np.ndarray:
        return self.centred(self.vectors(trials, tangent_vectors), trials)
