"""Amounts whose price changes from one slice of them to the next."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import Constraint, NonNegativeReals, Var

from .inputs import Term, Terms, plain


def add_slices(
    day: Any, label: str, amounts: Mapping[str, Term], sizes: Mapping[str, Terms], prices: Mapping[str, Terms]
) -> Term:
    """Split each amount into slices of at most these sizes, named `label`. Returns their total price."""
    slices = [(name, place) for name, own in sizes.items() for place in range(len(own))]

    def within(_: Any, name: str, place: int) -> Term:
        return filled[name, place] <= plain(sizes[name][place])

    def whole(_: Any, name: str) -> Term:
        return sum(filled[name, place] for place in range(len(sizes[name]))) == amounts[name]

    day.add_component(label, filled := Var(slices, domain=NonNegativeReals))
    day.add_component(f"{label}_size", Constraint(slices, rule=within))
    day.add_component(f"{label}_whole", Constraint(list(sizes), rule=whole))
    return sum(plain(prices[name][place]) * filled[name, place] for name, place in slices)
