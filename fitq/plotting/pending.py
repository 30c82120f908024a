"""Gives a fitted model of one response the interface of several, until the solver does."""

from typing import Any

import numpy as np

from fitq.plotting.series import some_points


class _Upgraded:
    is_complex, states = False, ()

    def __init__(self, fitted: Any) -> None:
        self._fitted = fitted
        self.responses = (fitted.response_label,)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fitted, name)

    def left_out(self) -> Any:
        return some_points(self.points(), np.zeros(0, dtype=np.intp))

    def evaluate(self, data: Any, response: Any) -> Any:
        return self._fitted.evaluate(data)

    def predict(self, data: Any, response: Any) -> Any:
        return self._fitted.predict(data)

    def components(self, **_: Any) -> Any:
        return {"x": np.zeros(0), "components": []}


def upgraded(fitted: Any) -> Any:
    return fitted if hasattr(fitted, "states") else _Upgraded(fitted)
