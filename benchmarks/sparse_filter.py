"""Writes the straight code of contenders/filter_sparse.c, for the patterns of F, G and A."""

from itertools import chain, groupby

import numpy as np

from gqrgen.patterns import marks


def _P(i: int, j: int) -> str:
    return f"P[{min(i, j)}][{max(i, j)}]"


def _sum(row: np.ndarray, name: str, values: list[str]) -> str:
    """A row of a matrix times some values."""
    terms = [
        v if mark == "1" else f"{name}[{k}] * {v}"
        for k, (mark, v) in enumerate(zip(row, values, strict=True))
        if mark != "."
    ]
    return " + ".join(terms) or "0"


def _predict(F: np.ndarray, G: np.ndarray) -> list[str]:
    """The compiler drops what is not used, and what is stored as it was."""
    n, has_noise = range(len(F)), (G != ".") @ (G != ".").T
    lines = [f"const REAL x{i} = {_sum(F[i], f'F[{i}]', [f'x[{k}]' for k in n])};" for i in n]
    products, stores = [], []
    for i in n:
        columns = [[_P(k, j) for k in n] for j in n]
        products.append([f"const REAL t{i}_{j} = {_sum(F[i], f'F[{i}]', columns[j])};" for j in n])
        stores.append([f"x[{i}] = x{i};"])
        for j in n[i:]:
            moved = _sum(F[j], f"F[{j}]", [f"t{i}_{k}" for k in n])
            stores[i].append(f"{_P(i, j)} = {moved}{f' + Q[{i}][{j}]' * int(has_noise[i, j])};")
    in_place = not np.tril(F != ".", -1).any()  # then no later row reads this one
    for part in chain(*zip(products, stores, strict=True)) if in_place else products + stores:
        lines += part
    return lines


def _update(A: np.ndarray) -> list[str]:
    """Rows with one pattern share their code."""
    n, lines = range(A.shape[1]), []
    for _, alike in groupby(range(len(A)), lambda row: "".join(A[row])):
        rows = list(alike)

        def times(values: list[str], a: np.ndarray = A[rows[0]]) -> str:
            return _sum(a, "A[row]", values)

        lines += [
            f"for (int row = {rows[0]}; row <= {rows[-1]}; row++) {{",
            f"const REAL spread[] = {{{', '.join(times([_P(i, k) for k in n]) for i in n)}}};",
            f"const REAL total = noise[row] + {times([f'spread[{k}]' for k in n])};",
            f"const REAL innovation = y[row] - ({times([f'x[{k}]' for k in n])});",
            "if (tested && innovation * innovation > GATE * total) continue;",
            "const REAL inverse = 1 / total;",
            f"const REAL gain[] = {{{', '.join(f'spread[{i}] * inverse' for i in n)}}};",
            "REAL left[N];",
        ]
        for i in n:
            after = times([f"({_P(i, k)} - gain[{i}] * spread[{k}])" for k in n])
            lines.append(f"if (JOSEPH) left[{i}] = {after} - noise[row] * gain[{i}];")
        lines += ["take_row(gain, spread, left, innovation);", "}"]
    return lines


def straight_code(F: tuple[str, ...], G: tuple[str, ...], A: tuple[str, ...]) -> str:
    predict = ["void filter_predict(void) {", *_predict(marks(F), marks(G)), "}"]
    return "\n".join([*predict, "void filter_update(int tested) {", *_update(marks(A)), "}\n"])
