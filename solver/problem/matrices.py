"""Columns that are not one value a row: the edges of bins, and a covariance matrix of the data."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from fitq.solver.arrays import Floats
from fitq.solver.errors import InputError
from fitq.solver.model.block import Bins
from fitq.solver.naming import quoted
from fitq.solver.noise import NORMAL
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.request import Request

_ASYMMETRY = 1e-6
_FLOPS_AN_ADDITION = 30


def bins_of(request: Request, model: ResolvedModel) -> Bins | None:
    """Give the bins of a histogram, whose x is in order and has one value more than its y."""
    if model.kind is not ModelKind.CURVE or (name := model.x_column) is None:
        return None
    edges, rows = request.data[name], request.data[model.responses[0].column].shape[-1]
    if edges.shape != (rows + 1,) or edges.dtype.kind != "f" or rows < 2:
        return None
    steps = np.diff(edges)
    ordered = np.isfinite(steps).all() and ((steps > 0).all() or (steps < 0).all())
    return Bins(name, np.sort(edges)) if ordered else None


def covariance_of(request: Request, model: ResolvedModel) -> Floats | None:
    """Give the covariance matrix of one list of responses, if that is what sigma is."""
    if len(model.roles.sigma) != 1 or len(model.roles.y) != 1:
        return None
    sigma, y = request.data[model.roles.sigma[0]], request.data[model.roles.y[0]]
    return sigma if sigma.shape == y.shape * 2 and y.size > 1 and sigma.dtype.kind == "f" else None


def by_row(request: Request, model: ResolvedModel, many: bool) -> Request:
    """Put the centres of bins in place of their edges, and deviations in place of a covariance."""
    if bins := bins_of(request, model):
        if model.axis or model.roles.sigma_x or model.roles.group or model.roles.subject:
            message = (
                f"{quoted(bins.variable)} has one value more than y, as the edges of bins do, but "
                "bins cannot go with a system, convolve, interp, errors in x or a column of "
                "groups or subjects. Give their centres."
            )
            raise InputError(f"data.{bins.variable}", message)
        edges = request.data[bins.variable]
        centres = edges[:-1] + np.diff(edges) / 2
        request = replace(request, data={**request.data, bins.variable: centres})
    if (covariance := covariance_of(request, model)) is None:
        return request
    _check_covariance(request, model, covariance, many)
    deviations = np.sqrt(np.diag(covariance))
    return replace(request, data={**request.data, model.roles.sigma[0]: deviations})


def _check_covariance(request: Request, model: ResolvedModel, matrix: Floats, many: bool) -> None:
    name, options = model.roles.sigma[0], request.options
    obstacles = {
        "in a batch": many,
        "with groups or subjects": model.roles.group or model.roles.subject,
        "with several responses or complex values": len(model.responses) > 1,
        "in a residuals model": model.kind is not ModelKind.CURVE,
        "with errors in x": model.roles.sigma_x,
        f"with {options.noise} noise": options.noise_model is not NORMAL,
        f"with the loss {options.loss}": options.loss != "linear",
        "with sgd, which takes a few rows at a time": options.method == "sgd",
        "with censored values": request.data[model.roles.y[0]].dtype.kind == "O",
    }
    for obstacle in (each for each, met in obstacles.items() if met):
        message = f"{quoted(name)} is a covariance matrix, which cannot be used {obstacle}."
        raise InputError(f"data.{name}", message)
    work = len(matrix) ** 3 // _FLOPS_AN_ADDITION
    request.allowance.spend(work, f"data.{name}", "Give a smaller covariance matrix.")
    deviations = np.sqrt(np.diag(matrix))
    correlation = matrix / deviations / deviations[:, None]
    symmetric = (np.abs(correlation - correlation.T) < _ASYMMETRY).all()
    if not symmetric or lapack.dpotrf(correlation, lower=True)[1]:
        message = f"The covariance matrix {quoted(name)} must be symmetric and positive definite."
        raise InputError(f"data.{name}", message)
