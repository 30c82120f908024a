"""The shape of a request's `options`."""

from typing import Any

from service.schemas.base import Shape
from service.schemas.fields import Flag, Number, Text, Whole, optional
from solver.options import CHOICES


def _choice(option: str, description: str) -> Text:
    documentation: dict[str, Any] = {"enum": [*CHOICES[option], None]}
    return Text(**optional(description, **documentation))


class OptionsSchema(Shape):
    """How to fit. An option that means nothing for the chosen method is refused."""

    method = _choice("method", "The optimiser. The default, auto, suits nearly every problem.")
    search = _choice("search", "When to search for starting values. Default auto.")
    damping = _choice("damping", "How Levenberg-Marquardt updates its damping. Default nielsen.")
    tau = Number(**optional("The first damping, as a share of the largest diagonal entry of JᵀJ."))
    initial_damping = Number(**optional("The first damping of the geometric rule."))
    decrease = Number(**optional("The geometric rule's factor that is tried first, below 1."))
    increase = Number(**optional("The geometric rule's factor after a rejected step, above 1."))
    scaling = _choice("scaling", "Whether to scale parameters by the Jacobian. Default jacobian.")
    jacobian = _choice("jacobian", "How derivatives are found. Default exact.")
    line_search = Flag(**optional("For Gauss-Newton and gradient descent. Default true."))
    learning_rate = Number(**optional("The step length of the gradient methods."))
    batch_size = Whole(**optional("Rows in each step of sgd."))
    gtol = Number(**optional("Stop when the gradient is this small; 0 turns the test off."))
    xtol = Number(**optional("Stop when the step is this small; 0 turns the test off."))
    ftol = Number(**optional("Stop when the cost falls this little; 0 turns the test off."))
    max_iterations = Whole(**optional("The most trial steps to take."))
    time_limit = Number(**optional("Seconds, after which the best point so far is returned."))
    loss = _choice("loss", "A robust loss limits the pull of outliers. Default linear.")
    loss_scale = Number(**optional("The size of an ordinary residual. Estimated unless given."))
    weighting = _choice("weighting", "Weights computed from the data. Default none.")
    absolute_sigma = Flag(**optional("Take sigma as absolute, as SciPy does. Default false."))
    intervals = _choice("intervals", "How intervals are found. Default asymptotic.")
    confidence = Number(**optional("The level of intervals and bands. Default 0.95."))
    seed = Whole(**optional("Seeds the search, sgd and the bootstrap. Default 0."))
    time_unit = _choice("time_unit", "The unit in which a column of times is counted.")
    noise = Text(**optional("How the measurements scatter. Default normal."))
    variances = Text(**optional("Whether several responses share one variance. Default separate."))
