"""Gathers a long sum of terms in one variable into one coefficient matrix for each of its unknowns.

The structured solver's work grows with the square of the number of terms. So the factored form pays only while a
variable has fewer terms than about the LMI has rows.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from lmigen.base.arrays import Array

from .layout import Layout, Slot
from .module import Constraint, Multiple, Product

MIN_GATHERED_TERMS = 16


def gathered(inequality: Constraint, layout: Layout) -> Constraint:
    """Return the same LMI, with each variable's long sum replaced by a multiple for each unknown."""
    if len(inequality.products) + len(inequality.multiples) < MIN_GATHERED_TERMS:
        return inequality
    products, multiples = _by_variable(inequality.products), _by_variable(inequality.multiples)
    size, stacks = len(inequality.constant), {}
    for name, own in products.items():
        unknowns = len(layout.slots[name].rows)
        if len(own) >= MIN_GATHERED_TERMS and unknowns * len(own) ** 2 > size**2 * (unknowns + size):
            stacks[name] = _of_products(own, layout.slots[name])
    kept_products = [each for each in inequality.products if each.variable not in stacks]
    merged = {
        name for name, own in multiples.items() if len(own) >= max(MIN_GATHERED_TERMS, 2 * len(layout.slots[name].rows))
    }
    for name in sorted(merged):
        gradients = np.array([layout.slots[name].gradient(each.weight) for each in multiples[name]])
        stacks[name] = stacks.get(name, 0.0) + np.tensordot(gradients.T, [each.matrix for each in multiples[name]], 1)
    new = [term for name, stack in stacks.items() for term in _multiples(name, layout.slots[name], stack)]
    kept_multiples = [each for each in inequality.multiples if each.variable not in merged]
    return Constraint(inequality.name, inequality.relation, inequality.constant, kept_products, new + kept_multiples)


def _by_variable(terms: list[Any]) -> dict[str, list[Any]]:
    grouped = defaultdict(list)
    for term in terms:
        grouped[term.variable].append(term)
    return grouped


def _of_products(products: list[Product], slot: Slot) -> Array:
    """Return each unknown's coefficient in Σ He(L V R')."""
    left, right = np.array([each.left for each in products]), np.array([each.right for each in products])
    by_entry = np.tensordot(left, right, (0, 0)).transpose(1, 3, 0, 2)  # [a, b] is Σ L[:, a] R[:, b]'
    half: Any = sum(by_entry[image] for image in slot.images)
    return half + half.transpose(0, 2, 1)


def _multiples(name: str, slot: Slot, stack: Array) -> list[Multiple]:
    """Return the multiples whose weights each select one unknown."""
    weights = np.zeros((len(stack), *slot.declaration.shape))
    is_halved = slot.mirrored & (slot.rows == slot.columns)
    weights[np.arange(len(stack)), slot.rows, slot.columns] = np.where(is_halved, 0.5, 1.0)
    return [Multiple(name, weight, matrix) for weight, matrix in zip(weights, stack, strict=True)]
