from types import SimpleNamespace

import numpy as np

from resilspec.runtime.kernels import Expression, kernel
from resilspec.runtime.session import session


def scaled(x, factor):
    return factor * x


def test_a_kernel_broadcasts_through_tuples_and_expressions_and_runs_once_a_point():
    calls = []

    @kernel
    def total(pair, expression):
        calls.append(pair)
        return SimpleNamespace(value=float(expression(sum(pair))), label="big" if pair[0] > 1 else "small")

    with session():
        for _ in range(2):
            found = total((np.array([1.0, 2.0]), 10.0), Expression(scaled, np.array([[1.0], [3.0]])))
        assert total((2.0, 10.0), Expression(scaled, 3.0)).value == 36
    assert found.value.tolist() == [[11, 12], [33, 36]]
    assert found.label.tolist() == [["small", "big"]] * 2
    assert len(calls) == 4
