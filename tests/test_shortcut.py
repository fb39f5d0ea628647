"""Which path a call takes. What each path computes is in test_accuracy.py."""

import numpy as np
import pytest

import families
import gqrgen
import gqrref
import support
from support import example, real_data

LIGHT = 299_792_458.0
WITH_SHORTCUT = ("diagonal", "triangular")


def on_shortcut(kernel, name, model, y=None, C=None):
    """Whether the C function gets its result from the shortcut."""
    marshal, null = kernel.marshal, kernel.marshal.ffi.NULL
    fault = null if C is None else marshal.alternative(model, C)
    inputs = [] if y is None else [marshal.data(model, y)]
    inputs += {"snoop": [], "dia": [null, 0]}.get(name, [fault])
    function, result_type = kernel.binding.function(name)
    workspace = marshal.ffi.new(kernel.binding.workspace_type)
    assert function(marshal.model(model), *inputs, workspace, marshal.ffi.new(result_type)) == 0
    return workspace.factorization.on_shortcut


def every_call(kernel, model, y):
    C = np.cos(np.arange(model.m) ** 2)
    return {
        "glr": on_shortcut(kernel, "glr", model, y, C),
        "snoop": on_shortcut(kernel, "snoop", model, y),
        "dia": on_shortcut(kernel, "dia", model, y),
        "reliability": on_shortcut(kernel, "reliability", model),
        "covariance": on_shortcut(kernel, "covariance", model, None, C),
    }


@support.each_kernel(WITH_SHORTCUT)
@pytest.mark.parametrize("clock", [1, LIGHT, 1 / LIGHT])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_receivers_problem_takes_the_shortcut(noise, precision, clock, offset):
    """With an odd count of rows, a spare column, a column of zeros, and two faults to exclude."""
    model, y, _ = example(0, noise, m=19)
    A = np.column_stack([model.A, np.zeros(19), np.full(19, clock)])
    y = y + offset + 60 * (np.arange(19) == 4) - 40 * (np.arange(19) == 11)
    kernel, model = support.kernel(noise, precision), gqrref.Model(A, cov_factor=model.factor())
    assert all(every_call(kernel, model, y).values())
    assert kernel.dia(model, y).excluded == (4, 11)


@pytest.mark.parametrize(
    ("noise", "family"),
    [
        *((noise, "ill_conditioned_design") for noise in WITH_SHORTCUT),
        *((noise, "two_heavy_rows") for noise in WITH_SHORTCUT),
        ("triangular", "nearly_singular_noise"),
    ],
)
def test_a_hard_problem_is_left_to_the_gqr(noise, family):
    p = families.draw(family, 0, correlated=noise != "diagonal")
    assert not any(every_call(support.kernel(noise), p.model(), p.y).values())


def test_constraints_are_left_to_the_gqr():
    kernel = support.kernel(max_constraints=3)
    assert all(every_call(kernel, *example(0, "diagonal")[:2]).values())
    assert not any(every_call(kernel, *example(0, "diagonal", constraints=1)[:2]).values())


@pytest.mark.parametrize("name", ["geonet_0759", "javad_gps_glo", "ublox"])
@pytest.mark.parametrize("clock", [1, LIGHT])
def test_real_logs_take_the_shortcut(name, clock):
    (log,) = gqrgen.read_log(real_data(f"gnss/{name}.csv"))
    kernel = gqrgen.build(support.ROOT / "examples" / "raim.toml")
    for rows in map(log.rows, range(len(log.sizes))):
        A = log.A[rows] * np.where(np.arange(log.A.shape[1]) < 3, 1, clock)
        assert on_shortcut(kernel, "dia", gqrref.Model(A, std=log.std[rows]), log.y[rows])
