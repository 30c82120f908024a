"""The options of a fit. Each is declared once, here: the schemas and the flags are made from it."""

from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Self

from fitq.solver.declaration import Section, declared
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.naming import listed

BASELINES = ("constant", "linear", "spline")
"""What `model.baseline` may be. The command lists them without loading NumPy."""

if TYPE_CHECKING:
    from fitq.solver.noise import Noise


def _choice(description: str, names: str, default: str | None = None, **limits: Any) -> Any:
    return declared(description, str, default, choices=tuple(names.split()), **limits)


def _above(minimum: float, description: str, default: float | None = None, **limits: Any) -> Any:
    return declared(description, float, default, minimum=minimum, exclusive=True, **limits)


def _tolerance(test: str) -> Any:
    return declared(f"Stop when {test}; 0 turns the test off.", float, minimum=0)


_DAMPED = ("lm", "hybrid")
_GEOMETRIC = ("initial_damping", "decrease", "increase")


@dataclass(frozen=True)
class Options(Section):
    """How to fit. An option that means nothing for the chosen method or noise is refused."""

    method: str = _choice(
        "The optimiser. auto suits nearly every problem.",
        "auto lm hybrid gauss_newton gradient_descent sgd",
        "auto",
    )
    search: str = _choice("When to search for starting values.", "auto always never", "auto")
    damping: str | None = _choice(
        "How Levenberg-Marquardt updates its damping: nielsen unless given.",
        "nielsen marquardt geometric",
        methods=_DAMPED,
    )
    tau: float | None = _above(
        0, "The first damping, as a share of the largest diagonal entry of JᵀJ.", methods=_DAMPED
    )
    initial_damping: float | None = _above(
        0, "The first damping of the geometric rule.", methods=_DAMPED
    )
    decrease: float | None = _above(
        0, "The factor that the geometric rule tries first.", maximum=1, methods=_DAMPED
    )
    increase: float | None = _above(
        1, "The factor of the geometric rule after a rejected step.", methods=_DAMPED
    )
    scaling: str | None = _choice(
        "Whether to scale parameters by the Jacobian: jacobian unless given.", "jacobian none"
    )
    jacobian: str = _choice(
        "How derivatives are found.", "exact finite_difference broyden", "exact"
    )
    line_search: bool | None = declared(
        "Whether to search along each step: true unless given.",
        bool,
        methods=("gauss_newton", "gradient_descent"),
    )
    learning_rate: float | None = _above(
        0, "The step length of the gradient methods.", methods=("gradient_descent", "sgd")
    )
    batch_size: int | None = declared(
        "The rows in each step of sgd.", int, minimum=1, maximum=2**31 - 1, methods=("sgd",)
    )
    gtol: float | None = _tolerance("the gradient is this small")
    xtol: float | None = _tolerance("the step is this small")
    ftol: float | None = _tolerance("the cost falls this little")
    max_iterations: int = declared(
        "The most trial steps to take.", int, 1000, minimum=1, maximum=2**31 - 1
    )
    time_limit: float | None = _above(0, "Seconds, after which the best point so far is returned.")
    noise: str = _choice(
        "How the response scatters. auto fits by least squares, with errors that follow the noise "
        "that the residuals show; normal gives the errors of SciPy and R. Counts are poisson, "
        "successes out of trials are binomial, proportional is a share of the fitted value f, "
        "and combined is a standard deviation of √(a² + (b·f)²).",
        "auto normal poisson binomial proportional combined",
        "auto",
    )
    detection_limit: float | None = declared(
        "The limit that responses such as BLQ, <LOD and n.d. are below.", float
    )
    variances: str | None = _choice(
        "Whether several responses each have their own variance: separate unless given.",
        "separate shared",
    )
    loss: str = _choice(
        "A robust loss limits the pull of outliers.", "linear huber soft_l1 cauchy tukey", "linear"
    )
    loss_scale: float | None = _above(
        0, "The size of an ordinary residual. Estimated unless given."
    )
    weighting: str = _choice("Weights computed from the data.", "none 1/y 1/y^2 1/x 1/x^2", "none")
    absolute_sigma: bool = declared(
        "Take the stated noise as exact, and do not rescale errors by the scatter, as SciPy does. "
        "Unless given, it is true for counts and false otherwise.",
        bool,
        False,
    )
    intervals: str = _choice(
        "How intervals are found. auto takes profiles where the cost is far from a parabola.",
        "auto asymptotic profile bootstrap",
        "auto",
    )
    confidence: float = _above(0, "The level of intervals and bands.", 0.95, maximum=1)
    seed: int = declared(
        "Seeds the search, sgd and the bootstrap.", int, 0, minimum=0, maximum=2**63 - 1
    )
    doses: str | None = _choice(
        "How to read a dose that stands unchanged in every row of a subject: as given once, at "
        "the start, or again in each row.",
        "once each_row",
    )
    time_unit: str | None = _choice(
        "The unit of a column of times: by default, days for dates and seconds for durations.",
        "seconds minutes hours days",
    )

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        values.setdefault("absolute_sigma", _noise_named(values.get("noise", cls.noise)).counted)
        return cls(**values)

    def to_json(self) -> dict[str, Any]:
        given: dict[str, Any] = super().to_json() | {"absolute_sigma": self.absolute_sigma}
        if self.absolute_sigma == self.noise_model.counted:
            del given["absolute_sigma"]
        return given

    def within(self, limits: Limits) -> Self:
        """Refuse what is above a limit. The default number of iterations is lowered to it."""
        if self.time_limit is not None and self.time_limit > limits.time_limit:
            message = f"time_limit must be at most {limits.time_limit:,g} seconds."
            raise InputError("options.time_limit", message)
        if self.max_iterations <= limits.iterations:
            return self
        if self.max_iterations != Options.max_iterations:
            message = f"max_iterations must be at most {limits.iterations:,}."
            raise InputError("options.max_iterations", message)
        return replace(self, max_iterations=limits.iterations)

    @property
    def noise_model(self) -> "Noise":
        return _noise_named(self.noise)

    @property
    def finds_noise(self) -> bool:
        """Whether the errors are to follow the noise that the residuals show."""
        return self.noise == "auto"

    @property
    def searches_on_doubt(self) -> bool:
        """Whether a search may follow a fit from the given start."""
        return self.search == "always" or (self.search, self.method) == ("auto", "auto")

    @property
    def separates_variances(self) -> bool:
        """Whether each of several responses has a variance of its own to be estimated."""
        return not (self.variances == "shared" or self.absolute_sigma or self.noise_model.counted)

    def check(self, place: str) -> None:
        """Refuse an option that would be ignored, since it shows a misunderstanding."""
        for name, methods in _METHODS_OF.items():
            if getattr(self, name) is not None and self.method not in methods:
                raise _idle(name, f"for method {self.method}; it applies to {listed(methods)}")
        for name in _GEOMETRIC:
            if getattr(self, name) is not None and self.damping != "geometric":
                raise _idle(name, "unless damping is geometric; the other rules start from tau")
        if self.tau is not None and self.damping == "geometric":
            raise _idle("tau", "for geometric damping, which starts from initial_damping")
        if self.line_search and self.learning_rate is not None:
            raise _idle("learning_rate", "with line_search, which chooses the step's length")
        if self.method == "sgd" and self.jacobian != "exact":
            raise _idle("jacobian", "for method sgd, which uses exact gradients of a few rows")
        if self.loss_scale is not None and self.loss == "linear":
            raise _idle("loss_scale", "for the linear loss; choose a robust loss such as huber")
        if not self.noise_model.normal:
            self._refuse_beside_noise()

    def _refuse_beside_noise(self) -> None:
        stated = f"for {self.noise} noise"
        if self.loss != "linear":
            raise _idle("loss", f"{stated}; leave outliers out with select")
        if self.weighting != "none":
            raise _idle("weighting", f"{stated}, which sets the weight of each row itself")
        if self.absolute_sigma and not self.noise_model.counted:
            raise _idle("absolute_sigma", f"{stated}, whose size is estimated from the scatter")
        if self.noise_model.counted and self.variances is not None:
            raise _idle("variances", f"{stated}, whose variance follows from the mean")


DECLARED = Options.declarations()
_METHODS_OF = {name: each.methods for name, each in DECLARED.items() if each.methods}


def _idle(name: str, reason: str) -> InputError:
    return InputError(f"options.{name}", f"{name} means nothing {reason}.")


@cache
def _noise_named(name: str) -> "Noise":
    from fitq.solver.noise import NOISES  # The command's help must not wait for SciPy.

    return NOISES[name]
