"""Linear systems by Gaussian elimination with row exchanges. Matrices are flat, row after row."""

from fitq.solver.arrays import Floats, Indices
from fitq.solver.ode.records import Rows


def factorise(size: int, matrix: Floats, pivots: Indices) -> None:
    """Replace the matrix by its LU factors, with the reciprocals of U's diagonal."""
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row * size + column]) > abs(matrix[best * size + column]):
                best = row
        pivots[column] = best
        top, other = column * size, best * size
        if best != column:
            for k in range(column, size):
                matrix[top + k], matrix[other + k] = matrix[other + k], matrix[top + k]
        reciprocal = 1.0 / matrix[top + column]
        matrix[top + column] = reciprocal
        for row in range(column + 1, size):
            factor = matrix[row * size + column] * reciprocal
            matrix[row * size + column] = factor
            if factor != 0.0:  # Most states act on few others.
                for k in range(column + 1, size):
                    matrix[row * size + k] -= factor * matrix[top + k]


def substitute(size: int, factors: Floats, pivots: Indices, sides: Rows) -> None:
    """Replace the right sides, one in each lane, by the solutions."""
    for column in range(size):
        known = 1.0 * sides[pivots[column]]
        sides[pivots[column]] = sides[column]
        sides[column] = known
        for row in range(column + 1, size):
            sides[row] = sides[row] + -factors[row * size + column] * known
    for done in range(size):
        last = size - 1 - done
        rest = sides[last]
        for k in range(last + 1, size):
            rest = rest + -factors[last * size + k] * sides[k]
        sides[last] = factors[last * size + last] * rest
