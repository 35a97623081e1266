"""Log-probabilities that carry their derivatives, and arithmetic on the log scale."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any, TypeVar

import numpy as np

from famsize._typing import Array

_Key = TypeVar("_Key")


@dataclass(slots=True)
class LogProb:
    """The log-probability of each row, with its gradient and Hessian in ``eta``.

    The entries broadcast against each other, and an absent entry is zero. A second
    derivative has a `pair` of names as its key. Adding two log-probabilities
    multiplies the probabilities.
    """

    value: Array
    grad: dict[str, Any] = field(default_factory=dict)
    hess: dict[tuple[str, str], Any] = field(default_factory=dict)

    def __add__(self, other: LogProb) -> LogProb:
        grad, hess = _add(self.grad, other.grad), _add(self.hess, other.hess)
        return LogProb(self.value + other.value, grad, hess)

    def __sub__(self, other: LogProb) -> LogProb:
        grad, hess = _subtract(self.grad, other.grad), _subtract(self.hess, other.hess)
        return LogProb(self.value - other.value, grad, hess)

    def map(self, function: Callable[[Any], Any]) -> LogProb:
        """Apply a function, such as a change of shape, to every entry."""
        grad = {name: function(entry) for name, entry in self.grad.items()}
        hess = {key: function(entry) for key, entry in self.hess.items()}
        return LogProb(function(self.value), grad, hess)

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Yield the key of every second derivative, the absent ones included."""
        return combinations_with_replacement(sorted(self.grad), 2)

    def overwrite(self, rows: Array, other: LogProb) -> None:
        """Replace some rows with those of `other`."""
        self.value[rows] = other.value
        for name, entry in other.grad.items():
            self.grad[name][rows] = entry
        for key, entry in other.hess.items():
            self.hess[key][rows] = entry


def pair(a: str, b: str) -> tuple[str, str]:
    """Return the key of a second derivative: the two names in alphabetical order."""
    return (a, b) if a <= b else (b, a)


def _add(left: dict[_Key, Any], right: dict[_Key, Any]) -> dict[_Key, Any]:
    return left | {k: left[k] + v if k in left else v for k, v in right.items()}


def _subtract(left: dict[_Key, Any], right: dict[_Key, Any]) -> dict[_Key, Any]:
    return left | {k: left.get(k, 0.0) - v for k, v in right.items()}


def log1p_and_derivative(x: Array) -> tuple[Array, Array]:
    """Return log(1 + x) and 1 / (1 + x), for x of 0 or more."""
    # The second term restores what 1 + x rounded away, in less time than np.log1p.
    total = 1 + x
    derivative = 1 / total
    return np.log(total) + (x - (total - 1)) * derivative, derivative


def change_variable(f: LogProb, old: str, new: str, first: Any, second: Any) -> LogProb:
    """Apply the chain rule, given two derivatives of the input `old` in `new`."""
    if old not in f.grad:
        return f
    grad = {a: entry for a, entry in f.grad.items() if a != old}
    hess = {key: entry for key, entry in f.hess.items() if old not in key}
    for a in grad:
        hess[pair(a, new)] = first * f.hess.get(pair(a, old), 0.0)
    hess[new, new] = second * f.grad[old] + first * first * f.hess.get((old, old), 0.0)
    return LogProb(f.value, grad | {new: first * f.grad[old]}, hess)


def chain_rule_mixture(value: Array, log_f: LogProb, weight: Array) -> LogProb:
    """Return the derivatives of `value` = log(c + d f) from those of log f.

    `weight` is d f / (c + d f), and c and d are held constant.
    """
    rest = 1 - weight
    grad = {a: weight * entry for a, entry in log_f.grad.items()}
    hess = {
        (a, b): weight * log_f.hess.get((a, b), 0) + rest * grad[a] * log_f.grad[b]
        for a, b in log_f.pairs()
    }
    return LogProb(value, grad, hess)


def log_complement(log_p: LogProb) -> LogProb:
    """Turn log P into log(1 - P)."""
    rest = -np.expm1(log_p.value)
    first = -np.exp(log_p.value) / rest
    grad = {name: first * entry for name, entry in log_p.grad.items()}
    hess = {
        (a, b): first * log_p.hess.get((a, b), 0) + grad[a] * (log_p.grad[b] - grad[b])
        for a, b in log_p.pairs()
    }
    return LogProb(np.log(rest), grad, hess)


def log_sum(terms: LogProb) -> LogProb:
    """Sum probabilities along the first axis, on the log scale."""
    return _log_total(terms, terms.value.max(axis=0), lambda x: x.sum(axis=0), ...)


def log_sum_runs(terms: LogProb, starts: Array, runs: Array) -> LogProb:
    """Sum runs of probabilities that begin at `starts`. `runs` has each term's run."""
    largest = np.maximum.reduceat(terms.value, starts)
    return _log_total(terms, largest, lambda x: np.add.reduceat(x, starts), runs)


def _log_total(
    terms: LogProb, largest: Array, add: Callable[[Array], Array], back: Any
) -> LogProb:
    weights = np.exp(terms.value - largest[back])
    total = add(weights)
    weights /= total[back]
    grad = {name: add(weights * entry) for name, entry in terms.grad.items()}
    centred = {name: entry - grad[name][back] for name, entry in terms.grad.items()}
    hess = {
        (a, b): add(weights * (terms.hess.get((a, b), 0) + centred[a] * centred[b]))
        for a, b in terms.pairs()
    }
    return LogProb(largest + np.log(total), grad, hess)


def log_stack(parts: Sequence[LogProb]) -> LogProb:
    """Stack log-probabilities that have the same entries along a new first axis."""
    return _join(parts, np.stack)


def log_concatenate(parts: Sequence[LogProb]) -> LogProb:
    """Join the rows of log-probabilities that have the same entries."""
    return _join(parts, lambda entries: np.concatenate(entries, axis=-1))


def _join(parts: Sequence[LogProb], join: Callable[[list[Array]], Array]) -> LogProb:
    grad = {k: join([part.grad[k] for part in parts]) for k in parts[0].grad}
    hess = {k: join([part.hess[k] for part in parts]) for k in parts[0].hess}
    return LogProb(join([part.value for part in parts]), grad, hess)


def log_add(left: LogProb, right: LogProb) -> LogProb:
    """Add two probabilities that have the same entries, on the log scale."""
    return log_sum(log_stack([left, right]))


def log_tails(terms: LogProb, beyond: LogProb) -> LogProb:
    """Add to each term along the first axis all the later ones, and then `beyond`."""
    shape = terms.value.shape
    terms = terms.map(lambda x: np.broadcast_to(x, shape))
    terms = _join([terms, beyond], np.vstack).map(lambda x: x[::-1])
    totals = np.logaddexp.accumulate(terms.value)
    if not terms.grad:
        return LogProb(totals[::-1])
    # Each tail's moments are a weighted mean of its first term's and the next tail's.
    keys = list(terms.pairs())
    squares = (
        terms.hess.get((a, b), 0.0) + terms.grad[a] * terms.grad[b] for a, b in keys
    )
    means = np.stack([*terms.grad.values(), *squares], axis=1)
    means *= np.exp(terms.value - totals)[:, None]
    for i, share in enumerate(np.exp(totals[:-1] - totals[1:])):
        means[i + 1] += share * means[i]
    entries = iter(means[::-1].transpose(1, 0, 2))
    grad = {name: next(entries) for name in terms.grad}
    return LogProb(
        totals[::-1], grad, {(a, b): next(entries) - grad[a] * grad[b] for a, b in keys}
    )
