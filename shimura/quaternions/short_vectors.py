"""Short vectors of lattices in R^(4n), in doubles: LLL reduction, then the enumeration of Fincke and Pohst.

A lattice is given by the rows of a square matrix, with four coordinates for each real place of F. Nothing here is
trusted. Changes of basis are made in integers, so rounding can make a basis poorly reduced but never changes its
lattice. Callers check in integers each vector that is found, and a certificate shows at the end that none was missed.
"""

from __future__ import annotations

import math

import numpy as np

from shimura.jit import compiled, helper
from shimura.typing import Floats, Ints

_LOVASZ, _ROUGH_LOVASZ = 0.99, 0.6
"""Between two cuts a basis need only be kept from growing, and a rough reduction takes far fewer swaps."""
_DEEP_RANK = 20
_LARGEST_STEP = 1 << 14
"""The largest index by which `impose` cuts a lattice between two reductions, unless one prime is larger."""


@compiled("void(i8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[::1])", reassociate=True, allocates=False)
def _orthogonalise(basis: Ints, embedding: Floats, work: Floats, lengths: Floats) -> None:
    """Write into `work` the real rows of the basis, their Gram-Schmidt coefficients, and their orthogonal parts.

    The squared lengths of the orthogonal parts go into `lengths`.
    """
    m = len(basis)
    for i in range(m):
        for t in range(m):
            work[0, i, t] = 0.0
        for s in range(m):
            factor = np.float64(basis[i, s])
            if factor != 0:
                for t in range(m):
                    work[0, i, t] += factor * embedding[s, t]
        for t in range(m):
            work[2, i, t] = work[0, i, t]
        for j in range(i):
            dot = 0.0
            for t in range(m):
                dot += work[2, i, t] * work[2, j, t]
            slope = work[1, i, j] = dot / lengths[j]
            for t in range(m):
                work[2, i, t] -= slope * work[2, j, t]
        square = 0.0
        for t in range(m):
            square += work[2, i, t] * work[2, i, t]
        lengths[i] = square


@helper
def _size_reduce(basis: Ints, mu: Floats, k: int, j: int) -> bool:
    """Subtract from row k the nearest multiple of row j, and return whether that changed it."""
    # A coefficient of exactly 1/2 is common in these lattices, and rounding must not flip it back and forth.
    if not abs(mu[k, j]) > 0.501:
        return False
    multiple = np.rint(mu[k, j])
    for t in range(len(basis)):
        basis[k, t] -= np.int64(multiple) * basis[j, t]
    for t in range(j):
        mu[k, t] -= multiple * mu[j, t]
    mu[k, j] -= multiple
    return True


@helper
def _swap(basis: Ints, mu: Floats, lengths: Floats, k: int) -> None:
    """Exchange the rows k - 1 and k, and bring the Gram-Schmidt data up to date."""
    slope = mu[k, k - 1]
    swapped = lengths[k] + slope * slope * lengths[k - 1]
    for t in range(len(basis)):
        basis[k, t], basis[k - 1, t] = basis[k - 1, t], basis[k, t]
    for t in range(k - 1):
        mu[k, t], mu[k - 1, t] = mu[k - 1, t], mu[k, t]
    ratio = lengths[k - 1] / swapped
    mu[k, k - 1], lengths[k], lengths[k - 1] = slope * ratio, lengths[k] * ratio, swapped
    for i in range(k + 1, len(basis)):
        old = mu[i, k]
        mu[i, k] = mu[i, k - 1] - slope * old
        mu[i, k - 1] = old + slope * ratio * mu[i, k]


@helper
def _best_place(mu: Floats, lengths: Floats, k: int, lovasz: float) -> int:
    """Where to move row k so that the product of the volumes of the flag shrinks most; k if it would hardly shrink."""
    place, least, factor, projected = k, lovasz, 1.0, lengths[k]
    for j in range(k - 1, -1, -1):
        projected += mu[k, j] * mu[k, j] * lengths[j]
        factor *= projected / lengths[j]
        if factor < least:
            place, least = j, factor
    return place


@compiled("b1(i8[:, ::1], f8[:, ::1], f8[::1], f8, b1)", allocates=False)
def _lll(basis: Ints, mu: Floats, lengths: Floats, lovasz: float, deep: bool) -> bool:
    """Reduce a basis with these Gram-Schmidt data, which are kept up to date. Returns whether it changed.

    If `deep`, a row may move up by many places at once. That costs more, and gives a better basis in high rank.
    """
    m, k, changed = len(basis), 1, False
    for _ in range(2000 * m * m):  # The bound on the steps only keeps rounding from causing an endless loop.
        if k == m:
            break
        changed |= _size_reduce(basis, mu, k, k - 1)
        place = k - 1
        if lengths[k] + mu[k, k - 1] * mu[k, k - 1] * lengths[k - 1] >= lovasz * lengths[k - 1]:
            for j in range(k - 2, -1, -1):
                changed |= _size_reduce(basis, mu, k, j)
            place = _best_place(mu, lengths, k, lovasz) if deep else k
        for j in range(k, place, -1):
            _swap(basis, mu, lengths, j)
        k, changed = (k + 1, changed) if place == k else (max(place, 1), True)
    return changed


@helper
def _widest_level(lengths: Floats, bound: float) -> float:
    """About the most branches of an enumeration at one level. A ball in R^k has volume near (2 pi e / k)^(k/2)."""
    volume, widest = 1.0, 1.0
    for k in range(1, len(lengths) + 1):
        volume *= math.sqrt(bound / lengths[len(lengths) - k])
        widest = max(widest, volume * (2 * math.pi * math.e / k) ** (k / 2) / math.sqrt(math.pi * k))
    return widest


@compiled("b1(i8[:, ::1], i8[::1], i8, i8[::1])", allocates=False)
def _cut(basis: Ints, column: Ints, modulus: int, values: Ints) -> bool:
    """Replace a basis by one of the sublattice x . column = 0 modulo a prime power. Returns whether that is smaller."""
    m, pivot, common = len(basis), 0, modulus
    for t in range(m):
        values[m + t] = column[t] % modulus
    for i in range(m):
        # The dot product wraps round modulo 2^64. With entries below 2^44, doubles give its quotient by the modulus
        # to within m^2 2^-9, and for m <= 40 what is left is then under 5 * modulus < 2^63, and so is exact.
        total, estimate = np.uint64(0), 0.0
        for t in range(m):
            total += np.uint64(basis[i, t]) * np.uint64(values[m + t])
            estimate += float(basis[i, t]) * values[m + t]
        values[i] = np.int64(total - np.uint64(np.int64(estimate / modulus)) * np.uint64(modulus)) % modulus
        if values[i] and values[i] % common:
            pivot, common = i, math.gcd(values[i], modulus)
    # The pivot's value has the least valuation, so multiples of the pivot clear the values of all other rows.
    index = modulus // common
    inverse, other, a, b = 0, 1, index, values[pivot] // common
    while b:
        inverse, other, a, b = other, inverse - a // b * other, b, a % b
    for i in range(m):
        multiple = (values[i] // common * inverse + index // 2) % index - index // 2 if i != pivot else 0
        for t in range(m):
            basis[i, t] -= multiple * basis[pivot, t]
    for t in range(m):
        basis[pivot, t] *= index
    return index > 1


@compiled("void(i8[:, ::1], f8[:, ::1], i8[:, ::1], i8, i8)")
def impose(basis: Ints, embedding: Floats, columns: Ints, prime: int, modulus: int) -> None:
    """Cut a lattice down, in place, to the x with x . column = 0 for each column, modulo a power of a prime.

    The modulus must be below 2^60, and the entries of a reduced basis below 2^44. A cut lengthens the basis by its
    index, and doubles can undo only so much, so the power is reached in steps with a reduction after each.
    """
    m, step = len(basis), prime
    work, lengths, values = np.empty((3, m, m)), np.empty(m), np.empty(2 * m, np.int64)
    while step * prime <= _LARGEST_STEP:
        step *= prime
    mu, partial, skew = work[1], 1, 1
    while partial < modulus:
        index = min(step, modulus // partial)
        partial *= index
        for k in range(len(columns)):
            if skew > 1 and skew * index > _LARGEST_STEP:
                _orthogonalise(basis, embedding, work, lengths)
                _lll(basis, mu, lengths, _ROUGH_LOVASZ, False)
                skew = 1
            if _cut(basis, columns[k], partial, values):
                skew *= index
    _orthogonalise(basis, embedding, work, lengths)
    _lll(basis, mu, lengths, _ROUGH_LOVASZ, False)


@helper
def _local_norm(rows: Floats, x: Floats | Ints, place: int, is_split: bool) -> float:
    """The reduced norm, at one real place, of the combination x of the rows."""
    norm = 0.0
    for c in range(4):
        value = 0.0
        for i in range(len(rows)):
            value += x[i] * rows[i, 4 * place + c]
        norm += -value * value if is_split and c >= 2 else value * value
    return norm


@helper
def _has_norm(rows: Floats, x: Floats, first_norm: float, is_split: bool) -> bool:
    """Whether the reduced norm is about `first_norm` at the first place, which may be split, and 1 at the others."""
    for place in range(len(rows) // 4 - 1, -1, -1):
        if abs(_local_norm(rows, x, place, is_split and place == 0) / (1.0 if place > 0 else first_norm) - 1) > 1e-4:
            return False
    return True


@compiled("i8(f8[:, ::1], f8, f8, b1, i8[:, ::1])")
def enumerate_into(lattice: Floats, bound: float, first_norm: float, is_split: bool, found: Ints) -> int:
    """Write into `found` the coordinates of nonzero vectors of squared length up to the bound; return how many.

    One of x and -x is listed, and the search ends when `found` is full. Unless `first_norm` is 0, only the vectors
    that pass `_has_norm` count.
    """
    m = len(lattice)
    basis, work, lengths = np.zeros((m, m), np.int64), np.empty((3, m, m)), np.empty(m)
    rows, mu = work[0], work[1]
    for i in range(m):
        basis[i, i] = 1
    # A reduction spoils its own Gram-Schmidt data, so it is repeated with fresh ones until nothing changes.
    for attempt in range(4):
        _orthogonalise(basis, lattice, work, lengths)
        if attempt == 3:
            break
        changed = _lll(basis, mu, lengths, _LOVASZ, False)
        if m >= _DEEP_RANK and _widest_level(lengths, bound) > m * m:
            changed |= _lll(basis, mu, lengths, _LOVASZ, True)
        if not changed:
            break
    # Coordinates are chosen from the last to the first. `used[i]` is the squared length that those from i on take up,
    # and `sums[i, j]` is how far they displace the range of coordinate j. `stale[j + 1]` is the highest coordinate
    # that has changed since the column j of `sums` was brought up to date.
    sums, x, last, used = np.zeros((m + 1, m)), np.zeros(m), np.zeros(m), np.zeros(m + 1)
    stale = np.full(m + 1, m - 1)
    count, level = 0, m - 1
    x[level], last[level] = -1, np.floor(np.sqrt(bound / lengths[level]))
    while level < m and count < len(found):
        x[level] += 1
        if not x[level] <= last[level]:
            level += 1
            stale[level] = max(stale[level], level)
            continue
        offset = x[level] + sums[level + 1, level]
        used[level] = used[level + 1] + offset * offset * lengths[level]
        if level > 0:
            top = max(stale[level], level)
            for i in range(top, level - 1, -1):
                sums[i, level - 1] = sums[i + 1, level - 1] + x[i] * mu[i, level - 1]
            stale[level - 1], stale[level] = max(stale[level - 1], top), level
            level -= 1
            centre, radius = -sums[level + 1, level], np.sqrt(max(bound - used[level + 1], 0.0) / lengths[level])
            # The last nonzero coordinate is kept positive, which leaves out -x.
            x[level] = (np.ceil(centre - radius) if used[level + 1] > 0 else 0.0) - 1
            last[level] = np.floor(centre + radius)
        elif used[0] > 0 and (first_norm == 0 or _has_norm(rows, x, first_norm, is_split)):
            for t in range(m):
                total = 0
                for i in range(m):
                    total += np.int64(x[i]) * basis[i, t]
                found[count, t] = total
            count += 1
    return count


@compiled("i8[:, ::1](f8[:, :, ::1], f8, f8, b1, i8)")
def _numbered_vectors(lattices: Floats, bound: float, first_norm: float, is_split: bool, most: int) -> Ints:
    """A row for each vector of `short_vectors`: the number of its lattice, and then its coordinates."""
    m, count = lattices.shape[1], 0
    rows, found = np.empty((most, m + 1), np.int64), np.empty((most, m), np.int64)
    for k in range(len(lattices)):
        if count + most > len(rows):
            kept, rows = rows, np.empty((2 * len(rows), m + 1), np.int64)
            for i in range(count):
                for t in range(m + 1):
                    rows[i, t] = kept[i, t]
        for i in range(enumerate_into(lattices[k], bound, first_norm, is_split, found)):
            rows[count, 0] = k
            for t in range(m):
                rows[count, t + 1] = found[i, t]
            count += 1
    return rows[:count]


def short_vectors(lattices: Floats, bound: float, first_norm: float, is_split: bool, most: int) -> tuple[Ints, Ints]:
    """Up to `most` vectors of each lattice, as in `enumerate_into`: the number of its lattice, and its coordinates."""
    rows = _numbered_vectors(lattices, bound, first_norm, is_split, most)
    return rows[:, 0].copy(), rows[:, 1:].copy()


def batch_size(rank: int) -> int:
    """How many lattices to treat in one call. A reduction costs about rank^3, and a call must not outlast a second."""
    return max(1, (1 << 20) // rank**3)
