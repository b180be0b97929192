"""A manifold whose operations are computed in Python."""

from .. import interface
from ..host import Host, call_host
from ..interface import Manifold
from ..linalg.blocks import add, unpack
from ..runtime.structs import Matrix


class HostedManifold(Manifold):
    projection: Host
    retraction: Host
    inverse_retraction: Host
    tangent: Matrix


@interface.project.register
def project(manifold: HostedManifold, x: Matrix, v: Matrix, out: Matrix) -> None:
    unpack(v, manifold.projection.second)
    call_host(manifold.projection, x, out)


@interface.retract.register
def retract(manifold: HostedManifold, x: Matrix, eta: Matrix, out: Matrix) -> bool:
    unpack(eta, manifold.retraction.second)
    call_host(manifold.retraction, x, out)
    return True


@interface.inverse_retract.register
def inverse_retract(manifold: HostedManifold, x: Matrix, y: Matrix, out: Matrix) -> bool:
    unpack(y, manifold.inverse_retraction.second)
    call_host(manifold.inverse_retraction, x, out)
    return True


@interface.nearest.register
def nearest(manifold: HostedManifold, x: Matrix, v: Matrix, out: Matrix) -> bool:
    """R_x(P_x(v - x))"""
    add(1.0, v, -1.0, x, out)
    project(manifold, x, out, manifold.tangent)
    return retract(manifold, x, manifold.tangent, out)
