"""Sparse PCA whose scores are orthonormal, so that its loadings may share variables freely."""

from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.layout import Shape, new_point
from ..._data import Operator
from ...kernels.terms.overlapping import Reconstruction
from ..manifolds.euclidean import Euclidean
from ..manifolds.space import Space
from .data_term import DataTerm


class ReconstructionTerm(DataTerm):
    """The least |A - U W'|^2 / 2 over U'U = I, for A scaled to a norm of 1.

    It is |W|^2 / 2 less a convex function, so a step of 1 always descends. With an l1 penalty that
    step is the block power method of Journee, Nesterov, Richtarik and Sepulchre.
    """

    def __init__(self, operator: Operator, variances: Array) -> None:
        self._unit = float(variances[0])
        super().__init__(operator, 1.0, len(variances), float(variances[-1] / self._unit) ** 0.5)

    def exact_identity(self) -> list[Any]:
        return ["ReconstructionTerm", self._operator.identity.digest]

    def build_struct(self, shape: Shape) -> Reconstruction:
        p = shape[1]
        return Reconstruction(
            operator=self._operator.build(p),
            image=new_point(shape),
            products=np.zeros((p, p)),
        )

    def load_struct(self, struct: Reconstruction) -> None:
        self._operator.load(struct.operator)
        struct.unit = self._unit

    def other_start(self, space: Space, default: Array, rng: np.random.Generator) -> Array:
        turn = np.linalg.qr(rng.standard_normal((default.shape[1],) * 2))[0]
        return np.asarray(default @ turn)


def overlapping_model(operator: Operator, variances: Array) -> tuple[Euclidean, ReconstructionTerm]:
    return Euclidean(operator.n, len(variances)), ReconstructionTerm(operator, variances)
