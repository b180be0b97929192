"""The public face of a manifold whose points are not real matrices."""

from typing import Any

from .built_in import BuiltIn


class Encoded:
    """Translates points and vectors for `space`, which works on real matrices."""

    space: BuiltIn

    @property
    def shape(self) -> Any:
        """The shape of a point: (n, p), or for a product a tuple of shapes."""
        return self.space.form.shape

    def __repr__(self) -> str:
        return repr(self.space)

    def _call(self, method: str, *others: Any, **points: Any) -> Any:
        form = self.space.form
        joined = [form.joined(value, name) for name, value in points.items()]
        return form.parted(getattr(self.space, method)(*joined, *others))

    def random_point(self, random_state: Any = None) -> Any:
        """A random point. `random_state` is a seed or a NumPy generator."""
        return self._call("random_point", random_state)

    def project(self, x: Any, v: Any) -> Any:
        """The orthogonal projection of v on the tangent space at x."""
        return self._call("project", x=x, v=v)

    def retract(self, x: Any, eta: Any) -> Any:
        """R_x(eta), for eta tangent at x."""
        return self._call("retract", x=x, eta=eta)

    def inverse_retract(self, x: Any, y: Any) -> Any:
        """The tangent eta at x with R_x(eta) = y."""
        return self._call("inverse_retract", x=x, y=y)

    def transport(self, x: Any, eta: Any, v: Any) -> Any:
        """T v = d/ds R_x(eta + s v) at s = 0, which carries v from x to R_x(eta)."""
        return self._call("transport", x=x, eta=eta, v=v)

    def inverse_transport(self, x: Any, eta: Any, v: Any) -> Any:
        """T^-1 v, which carries v from R_x(eta) back to x."""
        return self._call("inverse_transport", x=x, eta=eta, v=v)

    def inverse_transport_adjoint(self, x: Any, eta: Any, v: Any) -> Any:
        """The adjoint of T^-1, which carries v from x to R_x(eta)."""
        return self._call("inverse_transport_adjoint", x=x, eta=eta, v=v)

    def tangent_prox(self, x: Any, gradient: Any, penalty: Any, step: float) -> Any:
        """The tangent eta that minimises ``<gradient, eta> + |eta|^2 / (2 step) + g(x + eta)``."""
        return self._call("tangent_prox", penalty, step, x=x, gradient=gradient)

    def riemannian_prox(self, x: Any, gradient: Any, penalty: Any, step: float) -> Any:
        """As `tangent_prox` with g(R_x(eta)): a stationary point, no higher than at zero."""
        return self._call("riemannian_prox", penalty, step, x=x, gradient=gradient)
