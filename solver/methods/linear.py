"""The damped linear least-squares step: minimise ‖Jh + r‖² + Σ dampingᵢ·(normᵢ·hᵢ)².

The normal equations are quick, but square the condition number. Members for which that would
cost too many digits are solved again from the QR factor of J, by a truncated singular value
decomposition.
"""

import math
import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from fitq.solver.arrays import MANY, Floats, Indices, Mask, between, dot, every, take
from fitq.solver.objective.groups import Arrow
from fitq.solver.objective.point import FLAT, Point

Triangle = Callable[[Point], Floats]
"""Gives [J r]ᵀ at a point, or any rotation of it."""

SINGULAR = 1e-13
"""Singular values below this, of a Jacobian with columns of unit length, count as zero."""
RIDGE = 1e-13
"""This keeps linear terms that coincide from making their own block of JᵀJ singular."""
LEAST_CURVATURE = 1e-14
"""However much the linear parameters absorb, a nonlinear one is damped by this share."""

_MOST_INFLATION = 1e9
_RIDGE_OF_GROUPS = 1e-10
"""This stands in for the singular value decomposition, where there are too many groups for it."""
_COFACTOR_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])
_FEWEST_TOGETHER, _LARGEST_TOGETHER = 8, 12
"""Fewer or larger matrices are quicker one at a time, by LAPACK."""
_MOST_ELIMINATED = 6
"""With more parameters, the determinant is seldom large enough to vouch for the solution."""


class Move(NamedTuple):
    change: Floats
    predicted_reduction: Floats
    """The fall in the cost that the linear model predicts."""


class Held(NamedTuple):
    """Parameters that are not solved for, and the change that each is given."""

    mask: Mask
    change: Floats


@cache
def identity(size: int) -> Floats:
    return np.eye(size)


def times(matrix: Floats, vector: Floats) -> Floats:
    """Each member's matrix times its vector."""
    if len(vector) == 1:
        return np.asarray(vector.dot(matrix[0].T))
    if len(vector) < MANY:
        return np.asarray(np.matvec(matrix, vector))
    return np.asarray(np.einsum("bij,bj->bi", matrix, vector))


def max_norm(vectors: Floats) -> Floats:
    norm: Floats = np.maximum.reduce(np.abs(vectors), axis=1)
    return norm


def invert(matrix: Floats) -> Floats:
    """Inverses of positive definite matrices. A singular one gives huge or non-finite entries."""
    members, size, _ = matrix.shape
    if size < 2:
        return 1 / matrix
    if size == 2:
        crossed = matrix[:, ::-1, ::-1] * _COFACTOR_SIGNS
        return np.asarray(crossed / np.vecdot(matrix[:, 0], crossed[:, 0])[:, None, None])
    if members == 1:  # NumPy's checks take five times as long as the work.
        _, _, inverse, failure = lapack.dgesv(matrix[0], identity(size))
        if not failure:
            return np.asarray(inverse[None])
    if members < 8 * size or size > _LARGEST_TOGETHER:
        try:
            return np.asarray(np.linalg.inv(matrix), dtype=np.float64)
        except np.linalg.LinAlgError:
            pass
    # Gauss-Jordan elimination of all members at once, in place of a LAPACK call for each.
    work = matrix.T.copy()
    for k in range(size):
        pivot = 1 / work[k, k]
        column = work[:, k].copy()
        column[k] = 0.0
        work[:, k] = 0.0
        work[k, k] = 1.0
        work[k] *= pivot
        work -= column[:, None] * work[k]
    return work.T


def ill_conditioned(inverse: Floats, most: float) -> Indices | None:
    """The members whose inverse has a diagonal entry above `most`, or is no inverse at all."""
    return inflated(inverse.diagonal(0, 1, 2), most)


def inflated(diagonal: Floats, most: float) -> Indices | None:
    """Do the same from the diagonals alone, which are the variance inflation factors."""
    if between(diagonal, 0.0, most):
        return None
    return np.flatnonzero(~((diagonal < most) & (diagonal > 0)).all(axis=1))


def hold(matrix: Floats, gradient: Floats, mask: Mask, moved: Floats) -> tuple[Floats, Floats]:
    """The system whose solution is 0 for held parameters, and allows for their move elsewhere."""
    coupled = mask[:, :, None] | mask[:, None, :]
    gradient = np.where(mask, 0.0, gradient + times(matrix, moved))
    return np.where(coupled, identity(mask.shape[1]), matrix), gradient


def solve(
    point: Point,
    r_factor: Triangle,
    damping: Floats | None = None,
    held: Held | None = None,
    *,
    most_inflation: float = _MOST_INFLATION,
    shortest: bool = False,
) -> Move:
    """Of the steps that a singular J leaves equal, take the shortest in scaled variables.

    With `shortest`, take the shortest in the parameters' own units.
    """
    matrix, gradient = point.matrices, point.scaled_gradient
    if point.arrow is not None:
        back, ill = _solve_by_groups(point, point.arrow, damping, held, most_inflation)
        reduction = dot(back, gradient - 0.5 * point.arrow.times(matrix, back))
    elif held is None:
        if len(gradient) == 1 and (move := _solve_alone(point, damping, most_inflation)):
            return move
        back, ill = _solve_normal_equations(matrix, gradient, damping, most_inflation)
        reduction = 0.5 * dot(back, gradient if damping is None else gradient + damping * back)
    else:
        moved = held.change * point.norms
        system = hold(_plus_diagonal(matrix, damping), gradient, held.mask, moved)
        back, ill = _solve_normal_equations(*system, None, most_inflation)
        back = back - moved
        reduction = dot(back, gradient - 0.5 * times(matrix, back))
    if ill is not None:
        few = point if len(ill) == len(point) else point.take(ill)
        back[ill], reduction[ill] = _solve_by_svd(
            few.norms,
            r_factor(few),
            None if damping is None else damping[ill],
            None if held is None else Held(held.mask[ill], held.change[ill]),
            shortest,
        )
    change = -back / point.norms
    return Move(change if held is None else np.where(held.mask, held.change, change), reduction)


def _solve_by_groups(
    point: Point, arrow: Arrow, damping: Floats | None, held: Held | None, most_inflation: float
) -> tuple[Floats, Indices | None]:
    """Give the steps' negatives, and the members for which they cannot be trusted."""
    matrices, gradient, moved = point.matrices, point.scaled_gradient, np.zeros(1)
    diagonal = np.zeros(gradient.shape) if damping is None else damping
    if held is not None:
        moved, free = held.change * point.norms, ~arrow.gathered(held.mask)
        gradient = np.where(held.mask, 0.0, gradient + arrow.times(matrices, moved))
        matrices, diagonal = matrices * free[..., None] * free[:, :, None], diagonal + held.mask
    back, inflation = eliminate_groups(arrow, matrices, diagonal, gradient)
    if (ill := inflated(inflation, most_inflation)) is not None and arrow.is_large:
        ridged = diagonal[ill] + _RIDGE_OF_GROUPS
        back[ill], ill = eliminate_groups(arrow, matrices[ill], ridged, gradient[ill])[0], None
    return back - moved, ill


def eliminate_groups(
    arrow: Arrow, matrices: Floats, diagonal: Floats, right: Floats
) -> tuple[Floats, Floats]:
    """Solve with the groups' matrices plus a diagonal, and give the diagonal of the inverse too.

    With each group's matrix as [[A, Bᵀ], [B, D]], the shared unknowns are solved for with the Schur
    complement Σ(A − BᵀD⁻¹B), and each group's own follow from those.
    """
    cut, shared = arrow.shared, arrow.columns[0, : arrow.shared]
    inverses = own_inverses(matrices[:, :, cut:, cut:], arrow.gathered(diagonal, 1.0)[:, :, cut:])
    own = arrow.gathered(right)[:, :, cut:]
    coupling = matrices[:, :, cut:, :cut]
    following = inverses @ coupling
    complement = (matrices[:, :, :cut, :cut] - coupling.mT @ following).sum(axis=1)
    inverse = invert(_plus_diagonal(complement, diagonal[:, shared]))
    common = times(inverse, right[:, shared] - np.vecmat(own, following).sum(axis=1))
    solution = np.matvec(inverses, own) - np.matvec(following, common[:, None])
    inflation = inverses.diagonal(0, 2, 3) + np.vecdot(following @ inverse[:, None], following)
    return arrow.joined(common, solution), arrow.joined(inverse.diagonal(0, 1, 2), inflation)


def own_inverses(blocks: Floats, diagonal: Floats) -> Floats:
    """Invert (members, groups, size, size) matrices, each with a diagonal added."""
    members, groups, size, _ = blocks.shape
    blocks = blocks + diagonal[..., None] * identity(size)
    return invert(blocks.reshape(members * groups, size, size)).reshape(blocks.shape)


def _solve_alone(point: Point, damping: Floats | None, most_inflation: float) -> Move | None:
    """Solve for a lone member in the fewest calls, if the determinant vouches for the answer."""
    matrix, gradient = point.gram[0].copy(), point.scaled_gradient[0]
    diagonal = matrix.ravel()[:: len(matrix) + 1]
    if damping is not None:
        diagonal += damping[0]
    most = math.prod(diagonal.tolist())
    root, back, failure = lapack.dposv(matrix.T, gradient, 0, 1)  # This overwrites the matrix.
    product = math.prod(root.diagonal().tolist())
    if failure or not product * product * most_inflation > most:
        return None
    twice = blas.ddot(back, gradient if damping is None else gradient + damping[0] * back)
    return Move(-back[None] / point.norms, np.array(0.5 * twice, ndmin=1))


def _solve_normal_equations(
    matrix: Floats, gradient: Floats, damping: Floats | None, most_inflation: float
) -> tuple[Floats, Indices | None]:
    """Give the solutions, and the members for which they cannot be trusted."""
    members, size = gradient.shape
    if members < MANY * size or size > _MOST_ELIMINATED:
        inverse = invert(_plus_diagonal(matrix, damping))
        return times(inverse, gradient), ill_conditioned(inverse, most_inflation)
    diagonal = np.zeros_like(gradient) if damping is None else damping
    solution, determinant = _eliminate(matrix.T, diagonal.T, gradient.T)
    # No diagonal entry of the inverse exceeds the inverse of that determinant.
    if every(sure := determinant > 1 / most_inflation):
        return solution, None
    unsure = np.flatnonzero(~sure)
    inverse = invert(_plus_diagonal(take(matrix, unsure), take(diagonal, unsure)))
    solution[unsure] = times(inverse, take(gradient, unsure))
    ill = ill_conditioned(inverse, most_inflation)
    return solution, None if ill is None else unsure[ill]


def _eliminate(matrix: Floats, damping: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """Solve a symmetric system by Gaussian elimination, in a third of the work of inverting.

    The members are the last axis. After the solution, as (members, size), comes the determinant of
    the matrix when scaled to a unit diagonal, or 0.
    """
    size = len(gradient)
    diagonal = [matrix[i, i] + damping[i] for i in range(size)]
    # Each row runs from the diagonal to the right-hand side.
    rows = [
        [diagonal[i], *(matrix[i, j] for j in range(i + 1, size)), gradient[i]] for i in range(size)
    ]
    reduced, determinant = [], 1.0
    for k, (pivot, *rest) in enumerate(rows):
        determinant = determinant * (pivot + abs(pivot)) / (2 * diagonal[k])
        inverse = 1 / pivot
        reduced.append([entry * inverse for entry in rest])
        for i, row in enumerate(rows[k + 1 :]):
            row[:] = [a - reduced[k][i] * b for a, b in zip(row, rest[i:], strict=True)]
    solution: list[Any] = []
    for *factors, value in reversed(reduced):
        terms = (factor * known for factor, known in zip(factors, solution, strict=True))
        solution.insert(0, reduce(operator.sub, terms, value))
    return np.array(solution).T, np.asarray(determinant)


def _factorise(matrix: Floats) -> tuple[list[Floats], Floats]:
    """Give the columns of L below the diagonal, and D, in LDLᵀ. The members are the last axis."""
    rest, multipliers = matrix.T, []
    pivots = np.empty(rest.shape[1:])
    for k in range(len(pivots) - 1):
        pivots[k] = rest[0, 0]
        multipliers.append(rest[0, 1:] / pivots[k])
        change = multipliers[k][:, None] * rest[0, 1:]
        rest = np.subtract(rest[1:, 1:], change, out=change)
    pivots[-1] = rest[0, 0]
    return multipliers, pivots


def inverse_root(matrix: Floats) -> Floats:
    """Give F, where FFᵀ is the inverse of each matrix. It is not finite if one is not definite."""
    members, size, _ = matrix.shape
    if members < _FEWEST_TOGETHER or size > _LARGEST_TOGETHER:
        roots = np.empty(matrix.shape)
        for member in range(members):
            upper, failure = lapack.dpotrf(matrix[member])
            roots[member] = np.nan if failure else lapack.dtrtri(upper)[0]
        return roots
    multipliers, pivots = _factorise(matrix)
    lower = identity(size)[:, :, None].repeat(members, axis=2)
    for k, below in enumerate(multipliers):
        lower[k + 1 :, : k + 1] -= below[:, None] * lower[k, : k + 1]
    lower /= np.sqrt(pivots)[:, None]
    return lower.T


def _plus_diagonal(matrix: Floats, diagonal: Floats | None) -> Floats:
    if diagonal is None:
        return matrix
    if len(matrix) < MANY:
        return matrix + diagonal[:, None] * identity(matrix.shape[1])
    matrix = matrix.copy(order="K")
    np.einsum("bii->bi", matrix)[...] += diagonal
    return matrix


def orthonormal(columns: Floats) -> Floats:
    """Give an orthonormal basis of each member's columns, both as (members, columns, rows)."""
    members, size, _ = columns.shape
    if _FEWEST_TOGETHER <= members < 4 * size or size > _LARGEST_TOGETHER:
        return np.ascontiguousarray(basis_by_reflections(columns))
    # Cholesky's factor gives the basis in a fraction of the time, unless J is ill-conditioned.
    squares = columns @ columns.mT
    root = inverse_root(squares)
    basis: Floats = root.mT @ columns
    inflation = np.vecdot(root, root) * squares.diagonal(0, 1, 2)
    if (ill := inflated(inflation, _MOST_INFLATION)) is not None:
        basis[ill] = basis_by_reflections(columns[ill])
    return basis


def basis_by_reflections(columns: Floats) -> Floats:
    """Do as `orthonormal`, to the last digits and for any number of columns, by QR."""
    peaks = np.abs(columns).max(axis=2, keepdims=True, initial=FLAT)
    return np.asarray(np.linalg.qr(_finite(columns / peaks).mT)[0].mT)


def unit_columns(columns: Floats, norms: Floats) -> Floats:
    """J, from [J r]ᵀ, with columns of unit length or zero."""
    unit = columns[:, :-1] / np.where(norms > FLAT, norms, np.inf)[:, :, None]
    return _finite(unit).mT


def _finite(array: Floats) -> Floats:
    return array if math.isfinite(np.vdot(array, array)) else np.where(np.isfinite(array), array, 0)


def _solve_by_svd(
    norms: Floats, columns: Floats, damping: Floats | None, held: Held | None, shortest: bool
) -> tuple[Floats, Floats]:
    jacobian, residuals = unit_columns(columns, norms), columns[:, -1]
    system, target, moved = jacobian, residuals, None
    balance = np.ones(norms.shape) if held is None else 1.0 - held.mask
    if held is not None:
        moved = held.change * norms
        target = residuals + np.matvec(jacobian, moved)
    if damping is not None:
        balance /= np.sqrt(1 + damping)
        ridge = np.sqrt(damping)[:, None, :] * identity(norms.shape[1])
        system = np.concatenate([jacobian, ridge], axis=1)
    left, singular, right = np.linalg.svd(_finite(system * balance[:, None, :]), False)
    kept = singular > SINGULAR
    along = np.vecmat(target, left[:, : jacobian.shape[1]])
    back = np.vecmat(np.where(kept, along / singular, 0.0), right) * balance
    if shortest and not kept.all():
        null = (right * ~kept[:, :, None] * (balance * (norms > FLAT) / norms)[:, None, :]).mT
        back -= np.matvec(null @ np.linalg.pinv(null), back / norms) * norms
    if moved is not None:
        back -= moved
    effect = np.matvec(jacobian, back)
    return back, np.vecdot(effect, residuals - 0.5 * effect)
