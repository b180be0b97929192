"""Public classes under their public names, so that pickles outlast a change of layout."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Mark a class that `rpgfast` exports."""
    cls.__module__ = "rpgfast"
    return cls
