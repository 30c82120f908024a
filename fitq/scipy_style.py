"""`curve_fit`, with the arguments, returns, warnings and exceptions of SciPy's."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from fitq.arguments import library_request
from fitq.fitting import run as run_job
from fitq.labelled import without_units
from fitq.results import FitResult
from fitq.solver.arrays import Floats
from fitq.solver.compiled.threads import Threads
from fitq.solver.errors import InputError
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.request.function import PythonFunction

_OF_THE_ROUTE = {
    *("ftol", "xtol", "gtol", "epsfcn", "factor", "diag", "col_deriv", "x_scale", "diff_step"),
    *("tr_solver", "tr_options", "jac_sparsity", "verbose", "workers"),
}
"""SciPy's settings that change how its optimisers travel, and not where the minimum is."""


class VerdictWarning(UserWarning):
    """The fit of `curve_fit` is not good, or has noise that `pcov` ignores. `result` has it all."""

    result: FitResult


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> Any:
    """Fit `f(xdata, *parameters)` to `ydata`, and return `popt, pcov`, as SciPy's function does.

    With no `p0` it searches for a start. A doubtful fit, or noise that `pcov` does not allow for,
    gives a `VerdictWarning`. A failed fit raises `RuntimeError`.
    """
    function = _function(f, p0)
    parameters = _parameters(function.arguments[1:], p0, bounds, method)
    callback = kwargs.pop("callback", None)
    options = _options(kwargs) | {"absolute_sigma": bool(absolute_sigma)}
    data = _Data.read(xdata, ydata, sigma, check_finite, nan_policy)
    if data.y.size == 1:  # A single y is the target of every value that the function gives.
        start = [each.get("initial", 1.0) for each in parameters.values()]
        data = replace(data, y=np.full(np.size(f(data.x, *start)), data.y.item()))
    bounded = np.isfinite([(each["min"], each["max"]) for each in parameters.values()]).any()
    if len(parameters) > data.y.size and method in (None, "lm") and not bounded:
        raise TypeError(
            f"The number of func parameters={len(parameters)} must not exceed the number of data "
            f"points={data.y.size}"
        )
    with Threads():
        result = _fit(function, data, parameters, options)
    popt = np.array([result.values[name] for name in parameters])
    if callback is not None:
        _replay(result, callback, lambda p: data.residuals(function, p))
    found = popt, _covariance(result)
    if not absolute_sigma and data.sigma is not None and np.isfinite(found[1]).all():
        # SciPy counts a row whose sigma is infinite among the degrees of freedom.
        freedom = data.y.size - len(popt)
        found[1][:] *= 1 - np.isinf(data.sigma).sum() / freedom
    return (*found, *_details(result, function, data, popt)) if full_output else found


def _function(f: Callable[..., Any], p0: Any) -> PythonFunction:
    """The parameters are as many as `p0` has, and the rest of a signature keeps its defaults."""
    try:
        function = PythonFunction.of(f, hold_keywords=True)
    except InputError:
        if p0 is None:
            raise ValueError("Unable to determine number of fit parameters.") from None
        function = PythonFunction(f, "f", ("x",))
    names = function.arguments[1:]
    if p0 is not None:
        names = names[: np.size(p0)] + tuple(f"p{n}" for n in range(len(names), np.size(p0)))
    # The columns here are called x and y, and a parameter may not be.
    suffix = "_" * (1 + max((name.count("_") for name in names), default=0))
    names = tuple(name + suffix if name in ("x", "y") else name for name in names)
    return replace(function, arguments=("x", *names), starts={})


def _parameters(
    names: tuple[str, ...], p0: Any, bounds: Any, method: str | None
) -> dict[str, dict[str, float]]:
    ends = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    try:
        lower, upper = (np.broadcast_to(np.asarray(end, float), len(names)) for end in ends)
    except ValueError:
        raise ValueError("Inconsistent shapes between bounds and `p0`.") from None
    if method not in (None, "lm", "trf", "dogbox"):
        raise ValueError("`method` must be 'trf', 'dogbox' or 'lm'.")
    if method == "lm" and np.isfinite([lower, upper]).any():
        raise ValueError("Method 'lm' only works for unconstrained problems. Use 'trf' instead.")
    specs = {n: {"min": a, "max": b} for n, a, b in zip(names, lower, upper, strict=True)}
    for name, start in zip(names, () if p0 is None else np.ravel(p0), strict=False):
        if not specs[name]["min"] <= start <= specs[name]["max"]:
            raise ValueError("Initial guess is outside of provided bounds")
        specs[name]["initial"] = float(start)
    return specs


def _options(kwargs: dict[str, Any]) -> dict[str, Any]:
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    if kwargs.pop("kwargs", None):
        raise TypeError("`kwargs` must be empty, as in SciPy. Bind them with functools.partial.")
    for name in kwargs.keys() - _OF_THE_ROUTE - {"maxfev", "max_nfev", "loss", "f_scale"}:
        raise TypeError(f"curve_fit() got an unexpected keyword argument {name!r}")
    options: dict[str, Any] = {"time_limit": LIBRARY_LIMITS.time_limit, "intervals": "asymptotic"}
    if most := kwargs.get("max_nfev") or kwargs.get("maxfev"):
        options["max_iterations"] = min(int(most), LIBRARY_LIMITS.iterations)
    if (loss := kwargs.get("loss", "linear")) != "linear":
        options |= {"loss": loss, "loss_scale": kwargs.get("f_scale", 1.0)}
    return options


@dataclass(frozen=True)
class _Data:
    x: Any
    """As the function is to be given it."""
    y: Floats
    sigma: Floats | None
    """The standard deviations, which are the roots of the diagonal of a covariance matrix."""
    factor: Floats | None
    """The lower Cholesky factor of a covariance matrix that is not diagonal."""

    @classmethod
    def read(cls, x: Any, y: Any, sigma: Any, check: bool | None, policy: str | None) -> "_Data":
        checked = policy is None if check is None else check
        bare, _ = without_units({"x": x, "y": y, "sigma": sigma}, {})
        x, y, sigma = _without_masked_rows(*bare.values())
        convert = np.asarray_chkfinite if checked else np.asarray
        y = np.ravel(convert(y, float))
        x = convert(x, float) if isinstance(x, list | tuple | np.ndarray) else x
        if not y.size:
            raise ValueError("`ydata` must not be empty!")
        sigma = None if sigma is None else np.asarray(sigma, float)
        if sigma is not None and sigma.size != 1 and sigma.shape not in (y.shape, y.shape * 2):
            raise ValueError("`sigma` has incorrect shape.")
        if not checked and policy is not None and not (kept := _present(x, y, policy)).all():
            x, y = np.asarray(x)[..., kept], y[kept]
            if sigma is not None and sigma.size != 1:
                sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
        if sigma is not None and np.isnan(sigma).any():
            raise ValueError("`sigma` must not contain NaN.")
        if sigma is None or sigma.ndim < 2 or sigma.size == 1:
            return cls(x, y, None if sigma is None else np.abs(sigma.ravel()), None)
        try:
            factor = linalg.cholesky(sigma, lower=True)
        except linalg.LinAlgError as error:
            raise ValueError("`sigma` must be positive definite.") from error
        return cls(x, y, np.sqrt(np.diag(sigma)), factor if np.tril(factor, -1).any() else None)

    def whitened(self, values: Any) -> Floats:
        """Divide by the errors, so that they are independent and of one size."""
        values = np.broadcast_to(np.ravel(values), self.y.shape)
        if self.factor is not None:
            return np.asarray(
                linalg.solve_triangular(self.factor, values, lower=True, check_finite=False)
            )
        return np.asarray(values / (1.0 if self.sigma is None else self.sigma))

    def residuals(self, function: PythonFunction, point: Floats) -> Floats:
        return self.whitened(function.call(self.x, *point)) - self.whitened(self.y)


def _without_masked_rows(x: Any, y: Any, sigma: Any) -> tuple[Any, Any, Any]:
    """Leave out each row that a mask hides in any of the three, where SciPy would drop the mask."""
    variables = x if isinstance(x, list | tuple) and len(x) and np.ndim(x[0]) else [x]
    if not any(map(np.ma.is_masked, (*variables, y, sigma))):
        return x, y, sigma
    x, y = np.ma.asarray(x), np.ma.asarray(y)
    if x.shape[-y.ndim :] != y.shape:
        raise ValueError("With masked values, the shape of `xdata` must end in that of `ydata`.")
    masked = np.ma.getmaskarray(x).reshape(-1, y.size).any(axis=0) | np.ma.getmaskarray(y).ravel()
    if np.size(sigma) == y.size:
        sigma = np.ma.ravel(sigma)
        masked |= np.ma.getmaskarray(sigma)
    if np.size(sigma) > 1:
        sigma = np.asarray(sigma)[np.ix_(*[~masked] * np.ndim(sigma))]
    kept = ~masked.reshape(y.shape)
    return x.data[..., kept], y.data[kept], sigma


def _present(x: Any, y: Floats, policy: str) -> Any:
    if policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if policy not in ("raise", "omit"):
        raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}")
    missing = np.isnan(np.reshape(x, (-1, len(y)))).any(axis=0) | np.isnan(y)
    if policy == "raise" and missing.any():
        raise ValueError("The input contains nan values")
    return ~missing


def _fit(
    function: PythonFunction, data: _Data, parameters: dict[str, Any], options: dict[str, Any]
) -> FitResult:
    """Correlated errors are fitted last, from where their diagonal alone leads a search."""
    # Rows that are fewer than the parameters are repeated, which moves no minimum.
    size = len(data.y) * -(-len(parameters) // len(data.y))
    columns = _columns(function, data) if size == len(data.y) else {}
    places = columns or {"x": np.arange(size, dtype=float)}
    roles = {"x": list(places), "y": "y"}

    def run(model: PythonFunction, measured: dict[str, Any], known: dict[str, Any]) -> FitResult:
        named = roles | ({"sigma": "[sigma]"} if len(measured) > 1 else {})
        measured = {name: np.resize(column, size) for name, column in measured.items()}
        parts = {"data": places | measured, "columns": named, "parameters": known}
        result: FitResult = run_job("fit", library_request(options, model=model, **parts))
        return result

    def whole(transform: Callable[[Any], Any]) -> PythonFunction:
        """Give the function as called on `xdata` itself, whatever that is."""

        def call(_: Any, *point: float) -> Any:
            values = transform(function.call(data.x, *point))
            return values if size == len(data.y) else np.resize(values, size)

        return replace(function, call=call, may_trace=False)

    errors = {} if data.sigma is None else {"[sigma]": data.sigma}
    result = run(function if columns else whole(np.asarray), {"y": data.y, **errors}, parameters)
    if data.factor is not None:
        options = options | {"noise": "normal"}  # A whole covariance matrix states the noise.
        starts = {n: each | {"initial": result.values[n]} for n, each in parameters.items()}
        result = run(whole(data.whitened), {"y": data.whitened(data.y)}, starts)
    _judge(result)
    return result


@np.errstate(all="ignore")
def _columns(function: PythonFunction, data: _Data) -> dict[str, Floats]:
    """Give `xdata` as the columns of one variable or several, if the function can take it so."""
    size = len(data.y)
    if isinstance(data.x, np.ndarray):
        if data.x.ndim == 2 and data.x.shape[1] == size and len(data.x) > 1:
            return {f"x[{number}]": row for number, row in enumerate(data.x)}
        return {"x": data.x} if data.x.shape == (size,) else {}
    # An array mostly serves in place of something like one, such as a pandas Series.
    with suppress(Exception):
        x, start = np.asarray(data.x, float), np.linspace(0.5, 1.5, len(function.arguments) - 1)
        values = (function.call(each, *start) for each in (x, data.x))
        if x.shape == (size,) and np.array_equal(next(values), next(values), equal_nan=True):
            return {"x": x}
    return {}


def _judge(result: FitResult) -> None:
    told = " ".join(warning.message for warning in result.warnings)
    if result.verdict == "failed":
        raise RuntimeError(f"Optimal parameters not found: {told}")
    if result.noise_found:
        told = (
            f"The noise is {' and '.join(result.noise_found)}, which pcov, like SciPy's, does not "
            f"allow for. The errors of fitq.fit do. {told}"
        )
    if result.verdict != "good" or result.noise_found:
        warning = VerdictWarning(f"The fit is {result.verdict}. {told}".strip())
        warning.result = result
        warnings.warn(warning, stacklevel=4)


def _replay(
    result: FitResult, callback: Callable[..., Any], residuals: Callable[[Floats], Floats]
) -> None:
    """Call a callback of `least_squares` with each accepted step of the final fit."""
    wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    steps = [each for each in result.history if each["accepted"]]
    for number, step in enumerate(steps[1:] or steps, 1):
        x = np.array(list(step["parameters"].values()))
        try:
            if wants_result:
                fun, counts = residuals(x), {"nit": number, "nfev": step["iteration"] + 1}
                state = OptimizeResult(x=x, fun=fun, cost=fun @ fun / 2, **counts)
                callback(intermediate_result=state)
            else:
                callback(x)
        except StopIteration:
            message = "Stopped because `callback` function raised `StopIteration`"
            raise RuntimeError(f"Optimal parameters not found: {message}") from None


def _covariance(result: FitResult) -> Floats:
    covariance = result.classical_covariance
    if np.isnan(covariance).any():
        message = "Covariance of the parameters could not be estimated"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
        return np.full_like(covariance, np.inf)
    return covariance


def _details(
    result: FitResult, function: PythonFunction, data: _Data, popt: Floats
) -> tuple[dict[str, Any], str, int]:
    """Give what MINPACK reports: the residuals, and the pivoted QR factors of the Jacobian."""
    residuals = data.residuals(function, popt)
    q, r, order = linalg.qr(result.jacobian(), mode="economic", pivoting=True)
    transposed = np.zeros((len(popt), len(residuals)))
    transposed[:, : len(popt)] = r.T
    used = residuals[np.isfinite(residuals)]
    details = {"fvec": residuals, "fjac": transposed, "ipvt": order, "qtf": q.T @ used}
    return {"nfev": result.iterations + 1, **details}, f"The fit is {result.verdict}.", 1
