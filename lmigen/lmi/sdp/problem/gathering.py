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
    products, multiples, new = [*inequality.products], [*inequality.multiples], []
    size = len(inequality.constant)
    for name, own in _by_variable(products).items():
        slot = layout.slots[name]
        if len(own) >= MIN_GATHERED_TERMS and len(slot.rows) * len(own) ** 2 > size**2 * (len(slot.rows) + size):
            new += _multiples(name, slot, _of_products(own, slot))
            products = [each for each in products if each.variable != name]
    for name, own in _by_variable(multiples).items():
        slot = layout.slots[name]
        if len(own) >= max(MIN_GATHERED_TERMS, 2 * len(slot.rows)):
            new += _multiples(name, slot, _of_multiples(own, slot))
            multiples = [each for each in multiples if each.variable != name]
    return Constraint(inequality.name, inequality.relation, inequality.constant, products, new + multiples)


def _of_multiples(multiples: list[Multiple], slot: Slot) -> Array:
    """Return each unknown's coefficient in Σ ⟨W, V⟩ M."""
    gradients = np.array([slot.gradient(each.weight) for each in multiples])
    return np.tensordot(gradients.T, np.array([each.matrix for each in multiples]), 1)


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
