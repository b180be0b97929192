"""How the published methods are put together from kernels, and their constants."""

from functools import partial

from ..._base.layout import new_points
from ..._problems import Problem, configure_prox
from ...kernels.solvers.accelerated import Accelerated
from ...kernels.solvers.descent import Descent
from ..route import Parts, Route
from ..scales import Scales
from ..settings import Settings

_RIEMANNIAN = "rpg", "varpg", "parpg"

# sigma, max_backtracks and enlarge. RPG has no line search: a rise in F only doubles L.
_SEARCH_DEFAULTS = {
    "rpg": (0.0, 1, 2.0),
    "varpg": (0.0, 1, 2.0),
    "parpg": (1e-4, 3, 1.1),
    "manpg": (0.5, 20, 2.0),
    "manpg-ada": (0.5, 20, 2.0),
    "amanpg": (1e-4, 20, 2.0),
}


def _build(name: str, problem: Problem, parts: Parts) -> Descent:
    shape, geometry, penalty = problem.shape, parts.geometry, parts.penalty
    prox = (geometry.riemannian_prox if name in _RIEMANNIAN else geometry.tangent_prox)(penalty)
    points = new_points(shape, "x", "gradient", "eta", "trial", "trial_gradient")
    if name not in ("varpg", "parpg", "amanpg"):
        return Descent(prox=prox, **points)
    return Accelerated(
        prox=prox,
        safeguarded=name != "varpg",
        from_new_point=name == "amanpg",
        **points,
        **new_points(shape, "y", "x_gradient"),
    )


def _configure(
    name: str, method: Descent, problem: Problem, settings: Settings, scales: Scales
) -> None:
    constants, options = scales.constants, settings.options
    upper = options.get("lipschitz", constants.step_constant)
    sigma, max_backtracks, enlarge = _SEARCH_DEFAULTS[name]
    if constants.guessed and "lipschitz" not in options:
        max_backtracks, enlarge = 1, 2.0
    method.constant = upper
    method.sigma = options.get("sigma", sigma)
    method.shrink = options.get("shrink", 0.5)
    method.max_backtracks = options.get("max_backtracks", max_backtracks)
    method.enlarge = options.get("enlarge", enlarge)
    method.adapt = options.get("adapt", 1.01 if name == "manpg-ada" else 1.0)
    configure_prox(method.prox, options, method.tol)
    if not isinstance(method, Accelerated):
        return
    method.shortest_step = 1.0 / upper
    period = low = high = options.get("period", 5)
    if name == "parpg":
        method.constant = options.get("lower_lipschitz", constants.lower_share * upper)
        low, high = problem.space.restart_periods
        low, high = (
            options.get("min_period", min(low, period)),
            options.get("max_period", max(high, period)),
        )
        if not low <= period <= high:
            raise ValueError(
                f"options need min_period <= period <= max_period, not {low}, {period}, {high}"
            )
    method.first_period, method.min_period, method.max_period = period, low, high


ROUTES = {
    name: Route(name, partial(_build, name), partial(_configure, name)) for name in _SEARCH_DEFAULTS
}
