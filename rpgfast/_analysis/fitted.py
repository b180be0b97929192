"""What a fitted estimator of either kind has found."""

from typing import Any

from .._base.checks import Array


def is_cca(model: Any) -> bool:
    return hasattr(model, "x_weights_")


def weights_of(model: Any) -> list[Array]:
    """For each view, a row of weights for each component."""
    if is_cca(model):
        return [model.x_weights_.T, model.y_weights_.T]
    if not hasattr(model, "components_"):
        raise TypeError(f"expected a fitted SparsePCA or SparseCCA, not {model!r}")
    return [model.components_]
