"""Estimators for scikit-learn 1.6 or later."""

from ._classifier import BGMPClassifier
from ._regressor import BGMPRegressor

__all__ = ["BGMPClassifier", "BGMPRegressor"]

# Pickles and messages know them by this module.
BGMPClassifier.__module__ = BGMPRegressor.__module__ = __name__
