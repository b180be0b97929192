"""What `fit` and `cca` both do: build an estimator, run it, and try its stability."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from sklearn.exceptions import ConvergenceWarning

from .._analysis.stability import stability


def estimator(kind: type, arguments: argparse.Namespace) -> Any:
    """Options take the estimator's names, and its defaults when they are left out."""
    given = vars(arguments) | {"n_jobs": arguments.jobs or -1}
    return kind(**{k: given[k] for k in kind().get_params() if given.get(k) is not None})


class Watched(NamedTuple):
    value: Any
    converged: bool
    warnings: list[str]
    error: BaseException | None = None  # to be raised once the finished work is written


def watched(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Watched:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        value = function(*arguments, **keywords)
    messages = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))
    advice = [message.replace("SparsePCACV chooses", "--tune chooses") for message in messages]
    return Watched(value, all(w.category is not ConvergenceWarning for w in caught), advice)


def resampled(model: Any, arguments: argparse.Namespace, *data: Any, **keywords: Any) -> Watched:
    """The stability that was asked for, or else None. Its failure must not cost the fit."""
    if not arguments.stability:
        return Watched(None, True, [])
    keywords |= {"workers": arguments.jobs, "progress": arguments.progress}
    keywords |= {"n_resamples": arguments.stability, "random_state": arguments.random_state or 0}
    try:
        return watched(stability, model, *data, **keywords)
    except (Exception, KeyboardInterrupt) as error:
        return Watched(None, True, [], error)
