"""A subclass that replaces a method loses the shortcuts that it inherited for it."""

from abc import abstractmethod

import pytest

from convexdesign._support.overrides import withdraw_shortcuts


class Base:
    @abstractmethod
    def value(self): ...

    def shortcut(self):
        return "default"


class StillAbstract(Base):
    def shortcut(self):
        return "for any value"


class Concrete(Base):
    def value(self):
        return 1

    def shortcut(self):
        return "for 1"


def other_value(self):
    return 2


@pytest.mark.parametrize(
    ("parent", "members", "expected"),
    [
        (Concrete, {}, "for 1"),
        (Concrete, {"value": other_value}, "default"),
        (Concrete, {"value": other_value, "shortcut": Concrete.shortcut}, "for 1"),
        (StillAbstract, {"value": other_value}, "for any value"),
    ],
)
def test_only_shortcuts_for_a_replaced_method_are_withdrawn(parent, members, expected):
    child = type("Child", (parent,), members)
    withdraw_shortcuts(child, Base, {"value": ["shortcut"]})
    assert child().shortcut() == expected
