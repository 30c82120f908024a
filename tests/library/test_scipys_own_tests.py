"""The tests of `curve_fit` that are installed with SciPy, run on ours."""

import pytest
from scipy import optimize
from scipy.optimize.tests import test_minpack

import fitq

pytestmark = pytest.mark.filterwarnings("ignore::fitq.VerdictWarning")


class TestCurveFit(test_minpack.TestCurveFit):
    @pytest.fixture(autouse=True)
    def _use_ours(self, monkeypatch):
        for module in (test_minpack, optimize):
            monkeypatch.setattr(module, "curve_fit", fitq.curve_fit)

    @pytest.mark.xfail(reason="its reference has the error of SciPy's differences", strict=True)
    def test_gh4555b(self):
        super().test_gh4555b()
