"""Keeping inherited shortcuts from bypassing a method that a subclass has overridden.

A shortcut is a member that gives faster what could be worked out from another method, as a kernel's `diagonal` does
for its `matrix`. If a subclass changes only `matrix`, its parent's `diagonal` would silently give the old values.
"""

from collections.abc import Mapping, Sequence
from inspect import getattr_static


def overrides(cls: type, parent: type, name: str) -> bool:
    """Whether `cls` has another version of a member than `parent` has."""
    return getattr_static(cls, name) is not getattr_static(parent, name)


def withdraw_shortcuts(cls: type, base: type, shortcuts: Mapping[str, Sequence[str]]) -> list[str]:
    """Give `cls` the base's default for each shortcut that it inherits for a method that it replaces.

    `shortcuts` maps a method to the members that stand in for it. A parent wrote them for its own version of
    the method, so they hold for a new version only if the subclass states them again. Returns those withdrawn.
    """
    withdrawn = []
    for parent in cls.__bases__:
        if not issubclass(parent, base):
            continue
        for method, members in shortcuts.items():
            if _replaces(cls, parent, method):
                withdrawn += [name for name in members if _inherits(cls, parent, name)]
    for name in withdrawn:
        setattr(cls, name, getattr_static(base, name))
    return withdrawn


def _replaces(cls: type, parent: type, method: str) -> bool:
    """Whether `cls` overrides a working method. The shortcuts beside an abstract one are meant for any version."""
    if not overrides(cls, parent, method):
        return False
    return not getattr(getattr(parent, method), "__isabstractmethod__", False)


def _inherits(cls: type, parent: type, name: str) -> bool:
    """Whether `cls` has the parent's member without having stated it again."""
    return name not in vars(cls) and not overrides(cls, parent, name)
