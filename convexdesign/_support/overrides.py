"""Keeping inherited shortcuts from bypassing a method that a subclass has overridden."""

from collections.abc import Mapping, Sequence
from inspect import getattr_static


def overrides(cls: type, parent: type, name: str) -> bool:
    return getattr_static(cls, name) is not getattr_static(parent, name)


def withdraw_shortcuts(cls: type, base: type, shortcuts: Mapping[str, Sequence[str]]) -> list[str]:
    """Give `cls` the base's default for each shortcut that it inherits for a method that it replaces.

    `shortcuts` maps a method to the members that stand in for it. A parent wrote them for its own version of
    the method, so they hold for a new version only if the subclass states them again. Returns those withdrawn.
    """
    withdrawn = []
    for parent in (parent for parent in cls.__bases__ if issubclass(parent, base)):
        for method, members in shortcuts.items():
            if overrides(cls, parent, method) and not getattr(getattr(parent, method), "__isabstractmethod__", False):
                withdrawn += [name for name in members if name not in vars(cls) and not overrides(cls, parent, name)]
    for name in withdrawn:
        setattr(cls, name, getattr_static(base, name))
    return withdrawn
