"""Hadamard matrices, whose orthogonal rows balance half-samples and successive differences."""

import math

import numpy as np

from surveymill.core.arrays import Ints


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % factor for factor in range(2, math.isqrt(number) + 1))


def can_build(order: int) -> bool:
    return (
        order == 1 or (order % 4 == 0 and _is_prime(order - 1)) or (order % 2 == 0 and can_build(order // 2))
    )


def least_order(at_least: int) -> int:
    order = max(at_least, 4)
    while not can_build(order):
        order += 1
    return order


def entries(order: int, rows: Ints, columns: Ints) -> Ints:
    """Some rows and columns of the Hadamard matrix of an order. Row 0 is all ones."""
    if order == 1:
        return np.ones((len(rows), len(columns)), dtype=np.int8)
    if order % 4 == 0 and _is_prime(order - 1):  # Paley (1933), from quadratic residues
        prime = order - 1
        character = np.full(prime, -1, dtype=np.int8)
        character[np.arange(1, prime) ** 2 % prime] = 1
        border = (rows[:, None] == 0) | (columns[None, :] == 0)
        return np.where(border, np.int8(1), character[(rows[:, None] - columns[None, :]) % prime])
    half = order // 2  # Sylvester's doubling
    inner = entries(half, rows % half, columns % half)
    return np.where((rows[:, None] >= half) & (columns[None, :] >= half), -inner, inner)
