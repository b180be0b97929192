"""Public classes under their public names, so that pickles outlast a change of layout."""

from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


class _PublicName(str):
    """Reads and pickles as "rpgfast". As a key of `sys.modules` it finds the module `home`, which
    is how `inspect` looks for a class's source."""

    home: str

    def __hash__(self) -> int:
        return hash(self.home)

    def __eq__(self, other: object) -> bool:
        return other in ("rpgfast", self.home)

    def __reduce__(self) -> Any:
        return str, ("rpgfast",)


def public(cls: Class) -> Class:
    """Mark a class that `rpgfast` exports."""
    name, line = _PublicName("rpgfast"), vars(cls).get("__firstlineno__")
    name.home, cls.__module__ = cls.__module__, name
    if line is not None:  # Python 3.13 needs it, and drops it when the module is set
        cls.__firstlineno__ = line  # type: ignore[attr-defined]
    return cls
