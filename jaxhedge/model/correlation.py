"""Correlations: from pairs or a matrix to one stored number a pair, and the test of validity."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.model.numbers import as_leaf, require, stack
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.drivers import array_module, is_traced


def pairs_from(
    names: Sequence[str], correlation: Any, unpriced: set[str]
) -> Float[Array, " pairs"]:
    """The upper triangle, row by row, from a mapping of pairs or from a full matrix.

    A mapping may leave out the names that are `unpriced`.
    """
    if correlation is None or isinstance(correlation, Mapping):
        return _from_mapping(names, correlation or {}, unpriced)
    matrix = as_leaf("correlation.matrix", correlation, (len(names), len(names)))
    if not is_traced(matrix):
        _require_symmetric(names, matrix)
    return matrix[np.triu_indices(len(names), 1)]


def _from_mapping(
    names: Sequence[str], given: Mapping[tuple[str, str], Any], unpriced: set[str]
) -> Array:
    values: dict[frozenset[str], Any] = {}
    known = set(names)
    for (first, second), value in given.items():
        key = f"correlation.{first}.{second}"
        for name in (first, second):
            if name not in known:
                raise InputError(key, f"no asset or index is {name!r}. {suggestion(name, names)}")
        value, pair = as_leaf(key, value), frozenset((first, second))
        if first == second:
            require(key, value, lambda x: x == 1, "A name's correlation with itself is 1.")
        if pair in values and (is_traced([value, values[pair]]) or value != values[pair]):
            raise InputError(
                key, f"the pair is given twice, as {values[pair]} and {value}. Keep one."
            )
        values[pair] = value
    pairs = list(itertools.combinations(names, 2))
    values = {frozenset(x): 0.0 for x in pairs if unpriced.intersection(x)} | values
    if missing := [f"{a}.{b}" for a, b in pairs if frozenset((a, b)) not in values]:
        raise InputError(
            "correlation",
            f"missing {listing(missing)}. Give every pair once, such as {missing[0]} = 0.5 "
            "(0 if the two are unrelated).",
        )
    return stack([values[frozenset(pair)] for pair in pairs])


def _require_symmetric(names: Sequence[str], matrix: np.ndarray) -> None:
    require("correlation.matrix", matrix)
    for name, entry in zip(names, np.diag(matrix), strict=True):
        if abs(entry - 1) > 1e-9:
            raise InputError(
                "correlation.matrix",
                f"the diagonal entry of {name} is {entry:g}. It must be 1: give correlations as "
                "fractions, not covariances or percentages.",
            )
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-9)[:1]:
        raise InputError(
            "correlation.matrix",
            f"{names[i]}.{names[j]} is {matrix[i, j]:g} but {names[j]}.{names[i]} is "
            f"{matrix[j, i]:g}. Make the matrix symmetric.",
        )


@functools.lru_cache(maxsize=1)
def positions(size: int) -> np.ndarray:
    """For each entry of the matrix, its place among the stored pairs; -1 on the diagonal."""
    table = np.zeros((size, size), int)
    table[np.triu_indices(size, 1)] = np.arange(1, size * (size - 1) // 2 + 1)
    return table + table.T - 1


def matrix_from(pairs: Float[Array, " pairs"], table: np.ndarray) -> Float[Array, "n n"]:
    """The block of the correlation matrix that `table`, the same block of `positions`, selects."""
    return array_module(pairs).append(pairs, 1.0)[table]


def check(names: Sequence[str], indices: int, pairs: Any) -> None:
    """Refuse what is no correlation matrix. The last `indices` names are traded indices."""
    table = positions(len(names))
    if breaks(lambda x: abs(x) <= 1, pairs):
        matrix = np.asarray(matrix_from(pairs, table))
        i, j = np.argwhere(~(np.abs(matrix) <= 1))[0]
        value = matrix[i, j]
        hint = f" If it is a percentage, write {value / 100:g}." if 2 < abs(value) <= 100 else ""
        key = f"correlation.{names[i]}.{names[j]}"
        require(key, value, lambda _: False, f"A correlation lies between -1 and 1.{hint}")
    # Traced, the solver's own factorization fails on an indefinite matrix, at no further cost.
    if not is_traced(pairs) and _is_indefinite(matrix := np.asarray(matrix_from(pairs, table))):
        raise InputError("correlation", _explain(names, matrix))

    def are_independent(pairs: Any) -> Any:
        among_indices = matrix_from(pairs, table[-indices:, -indices:])
        return array_module(pairs).linalg.eigvalsh(among_indices)[0] >= 1e-8

    if indices > 1 and breaks(are_independent, pairs):
        raise InputError(
            "correlation",
            f"among the indices {listing(names[-indices:])}, one is a combination of the others. "
            "Remove it: it adds nothing to the hedge.",
        )


def _is_indefinite(matrix: np.ndarray) -> bool:
    # A correlation of exactly 1 gives an eigenvalue of 0, give or take rounding.
    return np.linalg.eigvalsh(matrix)[0] < -2e-14 * len(matrix)


def _explain(names: Sequence[str], matrix: np.ndarray) -> str:
    culprits = listing(names[i] for i in _culprits(matrix))
    repaired = nearest_correlation(matrix)
    change = np.abs(repaired - matrix)
    changed = [(i, j) for i, j in np.argwhere(np.triu(change) > 1e-12)]
    shown = sorted(sorted(changed, key=lambda pair: -change[pair])[:45])
    lines = [
        f"  {names[i]}.{names[j]} = {repaired[i, j]:.4f}    # was {matrix[i, j]:g}"
        for i, j in shown
    ]
    if len(changed) > len(shown):
        lines.append(
            f"  and {len(changed) - len(shown)} smaller changes; "
            "jaxhedge.nearest_correlation gives the whole matrix."
        )
    return (
        f"this is not a correlation matrix: the correlations among {culprits} cannot all hold at "
        "once. The nearest valid one has\n" + "\n".join(lines)
    )


def _culprits(matrix: np.ndarray) -> list[int]:
    """Names whose correlations contradict each other, none of which can be spared."""

    def contradicts(members: Sequence[int]) -> bool:
        return _is_indefinite(matrix[np.ix_(members, members)])

    ranked = np.argsort(-np.abs(np.linalg.eigh(matrix)[1][:, 0])).tolist()
    sizes = (2**power for power in itertools.count(2))
    members = next(ranked[:n] for n in sizes if n >= len(ranked) or contradicts(ranked[:n]))
    for member in reversed(members if len(members) <= 64 else []):
        if contradicts(rest := [other for other in members if other != member]):
            members = rest
    return sorted(members)


def nearest_correlation(matrix: Any) -> np.ndarray:
    """The valid correlation matrix nearest to `matrix` in the Frobenius norm, to four decimals.

    Higham's alternating projections, kept just far enough inside the valid set to stay there when
    rounded.

    >>> nearest_correlation([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]).round(2)[0]
    array([ 1. ,  0.5, -0.5])
    """
    unit_diagonal = np.array(matrix, np.float64)
    size = len(unit_diagonal)
    margin = 5e-5 * size
    correction = np.zeros_like(unit_diagonal)
    definite = unit_diagonal
    for _ in range(max(5, min(500, int(1e9 / size**3)))):
        values, vectors = np.linalg.eigh(shifted := unit_diagonal - correction)
        definite = (vectors * np.maximum(values, margin)) @ vectors.T
        correction = definite - shifted
        unit_diagonal = definite + np.diag(1 - np.diag(definite))
        if np.abs(np.diag(definite) - 1).max() < 1e-9:
            break
    scale = np.sqrt(np.diag(definite))
    return ((definite + definite.T) / (2 * np.outer(scale, scale))).round(4)
