"""Searches that turn weights, or a criterion, into actual points."""

from .mmd import herd
from .search import (
    Extraction,
    anneal,
    apportion,
    exact_design,
    exchange,
    extract,
    increment,
    increment_decrement,
    nested_designs,
    refine,
    round_design,
)

__all__ = [
    "Extraction",
    "anneal",
    "apportion",
    "exact_design",
    "exchange",
    "extract",
    "herd",
    "increment",
    "increment_decrement",
    "nested_designs",
    "refine",
    "round_design",
]
