"""Each kernel, called directly so that validation does not hide its cost.

asv drops a benchmark's history when its source changes. A class with a `version` keeps it, so that
must be changed by hand when the class measures something else.
"""

import numpy as np
from scipy.linalg import expm

import rpgfast
from rpgfast.datasets import free_electron, random_data
from rpgfast.kernels import interface

from .internals import (
    blocks,
    configure_prox,
    geometry_of,
    inverse_square_root,
    manifold_struct,
    new_point,
    packed,
    penalty_struct,
    root_work,
    small,
    smooth_struct,
    sylvester,
)

N = 1024


def _bound(operation, struct, *arguments):
    """A call of `operation` with its dispatch already done."""
    operation(struct, *arguments)
    implementation = operation.implementation(type(struct))
    return lambda: implementation(struct, *arguments)


class Blocks:
    title = "Products of 1024 x p blocks"
    params = (4, 16)
    param_names = ("p",)

    def setup(self, p):
        rng = np.random.default_rng(0)
        self.u, self.v, self.out = (packed(rng.standard_normal((N, p))) for _ in range(3))
        self.weights = rng.standard_normal((p, p))

    def time_gram(self, p):
        blocks.gram(self.u, self.v, self.weights)

    def time_combine(self, p):
        blocks.combine(self.weights, self.u, 1.0, self.v, self.out)

    def time_add(self, p):
        blocks.add(1.0, self.u, 2.0, self.v, self.out)

    def time_dot(self, p):
        blocks.dot(self.u, self.v)


class SmallMatrices:
    title = "Algebra on p x p matrices"
    params = (4, 16)
    param_names = ("p",)

    def setup(self, p):
        noise, self.q, self.out = np.random.default_rng(0).standard_normal((3, p, p))
        noise /= np.linalg.norm(noise)
        self.work = np.zeros((sylvester.WORK_BLOCKS * p, p))
        self.symmetric, self.near = np.eye(p) + noise @ noise.T, np.eye(p) + 0.01 * noise
        self.rotation, self.defective = expm(noise - noise.T), np.eye(p) + 0.5 * np.eye(p, k=1)

    def time_sylvester_symmetric(self, p):
        sylvester.solve_symmetric(self.symmetric, self.q, self.out)

    def time_sylvester_near_identity(self, p):
        sylvester.solve_general(self.near, self.q, self.work, self.out)

    def time_sylvester_complex(self, p):
        sylvester.solve_general(self.rotation, self.q, self.work, self.out)

    def time_sylvester_defective(self, p):
        sylvester.solve_general(self.defective, self.q, self.work, self.out)

    def time_inverse_square_root(self, p):
        inverse_square_root(self.symmetric.copy(), root_work(p), self.out)

    time_inverse_square_root.version = (
        "325f713c5f919722789d109c11e22dee7b601dc92404800423b29054ee3e82c4"
    )

    def time_cholesky(self, p):
        small.cholesky(self.symmetric.copy())


class Manifolds:
    title = "Manifolds at 1024 x 4"
    params = (
        ("Stiefel", "Oblique"),
        (
            "project",
            "retract",
            "inverse_retract",
            "transport",
            "inverse_transport",
            "inverse_transport_adjoint",
        ),
    )
    param_names = "manifold", "operation"
    version = "23d55a5050d05c3a3decd405add46ce8e555246ffabf3d4dea054e6ab67e631b"

    def setup(self, name, operation):
        manifold, noise = getattr(rpgfast, name)(N, 4), random_data(N, 8)
        x = manifold.random_point(1)
        eta = manifold.project(x, 0.05 * noise[:, :4])
        y = manifold.retract(x, eta)
        v = manifold.project(y if operation == "inverse_transport" else x, noise[:, 4:])
        pairs = {"project": (x, y), "retract": (x, eta), "inverse_retract": (x, y)}
        arrays = [*map(packed, pairs.get(operation, (x, eta, y, v))), new_point((N, 4))]
        self.call = _bound(getattr(interface, operation), manifold_struct(manifold), *arrays)

    def time_operation(self, name, operation):
        self.call()


class Prox:
    """From a cold multiplier. At p = 16 on Stiefel, Newton's system is solved by CG."""

    title = "Proximal subproblem"
    params = ("Stiefel", "Oblique"), ("tangent", "riemannian"), ("L1 p=4", "L1 p=16", "L21 p=4")
    param_names = "manifold", "prox", "penalty"
    version = "eec6c01d4c34512f1c578268eb13526a8be1e6018a14eb870303cedd8617b3e9"

    def setup(self, name, kind, penalty):
        penalty, p = penalty.split(" p=")
        shape = N, int(p)
        manifold = getattr(rpgfast, name)(*shape)
        build = getattr(geometry_of(manifold), f"{kind}_prox")
        prox = build(penalty_struct(getattr(rpgfast, penalty)(0.1), shape))
        configure_prox(prox, {}, 0.0)
        x, gradient = packed(manifold.random_point(1)), packed(random_data(*shape))
        self.reset = _bound(interface.reset_prox, prox)
        self.call = _bound(interface.proximal_step, prox, x, gradient, 0.1, new_point(shape))

    def time_step(self, *_):
        self.reset()
        self.call()


class Gradient:
    title = "Smooth terms"
    params = ("wide", "tall", "oblique", "sparse H")
    param_names = ("term",)
    version = "6bc6df28bfe6bb8528229953e9cfcf00543bae60608993aafeb8976e1dc32042"

    def setup(self, term):
        if term == "sparse H":
            problem = rpgfast.compressed_modes(free_electron(N), 4, 0.1)
        else:
            build = rpgfast.oblique_spca if term == "oblique" else rpgfast.stiefel_spca
            problem = build(random_data(*((400, 200) if term == "tall" else (20, N))), 4, 2.0)
        struct, x = smooth_struct(problem), problem.manifold.random_point(0)
        self.problem = problem  # owns the data that the struct points to
        self.call = _bound(interface.evaluate, struct, packed(x), new_point(problem.shape))

    def time_gradient(self, term):
        self.call()
