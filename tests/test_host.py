"""The binding: building, caching, checking arguments, and batches."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gqrgen
import gqrref
import support
from gqrgen import Status
from support import each_kernel, example, kernel

TINY = support.spec(functions=["snoop"], optimize="size", error_bound=False)
PROGRAM = (
    f"import gqrgen, gqrref; kernel = gqrgen.build(gqrgen.Spec(**{TINY.model_dump()}))\n"
    "print(kernel.snoop(gqrref.Model([[1], [1]]), [1, 3]).x.round(5))"
)


def test_processes_that_build_at_once_and_a_cache_that_heals(tmp_path):
    environment = os.environ | {"GQRGEN_CACHE": str(tmp_path)}
    racers = [
        subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    assert [racer.communicate()[0] for racer in racers] == [b"[2.]\n"] * 3
    for pattern in ("*.so", "*.json"):
        for file in tmp_path.glob(pattern):
            file.write_bytes(file.read_bytes()[:300])
        assert support.run(sys.executable, "-c", PROGRAM, env=environment).stdout == "[2.]\n"


def test_a_warm_build_does_not_compile(monkeypatch):
    gqrgen.build(TINY)
    monkeypatch.setattr(subprocess, "run", None)
    assert gqrgen.build(TINY).spec == TINY


def test_a_cache_that_cannot_be_written(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GQRGEN_CACHE", str(tmp_path / "file" / "below"))
    assert gqrgen.build(TINY).snoop(gqrref.Model([[1], [1]]), [1, 3]).dof == 1


def test_without_a_compiler_building_says_what_to_install_and_generating_works(
    monkeypatch, tmp_path
):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(gqrgen.ToolError, match="apt install gcc"):
        gqrgen.build(TINY)
    assert "src/unit.c" in gqrgen.generate(TINY, tmp_path)


ONES = np.ones((4, 1))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (
            lambda k: k.snoop(gqrref.Model(np.ones((25, 1))), np.ones(25)),
            gqrref.LimitError,
            "max_measurements = 25",
        ),
        (
            lambda k: k.snoop(gqrref.Model(np.eye(8)), np.ones(8)),
            gqrref.LimitError,
            "max_parameters = 8",
        ),
        (lambda k: k.snoop(gqrref.Model(ONES), np.ones(5)), gqrref.ModelError, "expected 4 values"),
        (
            lambda k: k.glr(gqrref.Model(ONES), np.ones(4), np.ones((4, 5))),
            gqrref.LimitError,
            "max_fault_dimension = 5",
        ),
        (
            lambda k: k.snoop(gqrref.Model(ONES, constraints=([1], [1])), np.ones(4)),
            gqrref.LimitError,
            "max_constraints = 1",
        ),
        (
            lambda k: k.snoop(gqrref.Model(ONES, cov=np.eye(4) + 1), np.ones(4)),
            gqrref.NoiseError,
            "triangular",
        ),
        (
            lambda k: k.snoop(gqrref.Model(ONES), [1, 1e39, 1, 1]),
            gqrref.RangeError,
            "y is 1e.39 in row 1",
        ),
        (
            lambda k: k.snoop(gqrref.Model(1e39 * ONES), np.ones(4)),
            gqrref.RangeError,
            "overflows float32",
        ),
        (
            lambda k: k.snoop(gqrref.Model(1e-50 * ONES), np.ones(4)),
            gqrref.RangeError,
            "underflows float32",
        ),
        (
            lambda k: k.snoop(gqrref.Model(ONES, std=1e-50), np.ones(4)),
            gqrref.RangeError,
            "underflows float32",
        ),
        (
            lambda k: k.constraint_tests(gqrref.Model(ONES, constraints=([1], [1])), np.ones(4)),
            gqrgen.SpecError,
            "functions",
        ),
        (
            lambda k: k.snoop_batch(np.ones((2, 25, 1)), np.ones((2, 25))),
            gqrref.LimitError,
            "max_measurements",
        ),
        (lambda k: k.snoop_batch(ONES, np.ones(4), sizes=[2, 3]), gqrref.ModelError, "add up to 5"),
        (
            lambda k: k.snoop_batch(ONES, np.ones((2, 4)), std=np.ones(3)),
            gqrref.ModelError,
            "std has shape",
        ),
        (
            lambda k: k.snoop_batch(ONES, [[1, 1, 1, 1], [1, 1, 1e39, 1]]),
            gqrref.RangeError,
            "epoch 1",
        ),
    ],
)
def test_what_does_not_fit_is_refused_by_name(call, error, words):
    with pytest.raises(error, match=words):
        call(kernel())


@each_kernel()
def test_a_batch_of_differing_epochs_equals_single_calls(noise, precision):
    epochs = [
        example(seed, "triangular" if noise == "general" else noise, m=m)[:2]
        for seed, m in enumerate((5, 24, 3, 9, 7))
    ]
    epochs[3][1][2] += 100
    A, y = np.vstack([model.A for model, _ in epochs]), np.concatenate([y for _, y in epochs])
    options = {"sizes": [model.m for model, _ in epochs]}
    if noise == "diagonal":
        options["std"] = np.concatenate([model.std for model, _ in epochs])
    else:
        options["cov_factor"] = [model.B for model, _ in epochs]
    y[0], C, tested = np.nan, np.cos(np.arange(len(y))), kernel(noise, precision)
    snoop, dia, glr = (
        tested.snoop_batch(A, y, **options),
        tested.dia_batch(A, y, **options),
        tested.glr_batch(A, y, C, **options),
    )
    assert snoop.status.tolist() == [Status.NOT_FINITE, 0, Status.NO_REDUNDANCY, 0, 0]
    assert dia.verdict.tolist() == ["failed", "accepted", "untestable", "adapted", "accepted"]
    assert np.isnan([snoop.statistic[0], snoop.p_value[0], *snoop.x[0], *dia.w[3, 9:]]).all()
    one = tested.snoop(*epochs[3])
    assert (snoop.statistic[3], snoop.p_value[3], *snoop.w[3, :9]) == (
        one.statistic,
        one.p_value,
        *one.w,
    )
    assert dia.excluded[3, :2].tolist() == [2, -1]
    assert glr.bias[4].tolist() == tested.glr(*epochs[4], C[-7:]).bias.tolist()


def test_a_lenient_batch_gives_every_misfit_its_status():
    y = np.ones(36)
    y[30] = 1e39
    batch = kernel().snoop_batch(
        np.ones((36, 1)), y, sizes=[3, 25, 0, 4, 4], std=[1] * 35 + [-1], strict=False
    )
    assert batch.status.tolist() == [
        0,
        Status.BAD_ARGUMENT,
        Status.BAD_ARGUMENT,
        Status.OUT_OF_RANGE,
        Status.BAD_NOISE,
    ]
    assert len(kernel().snoop_batch(np.ones((0, 4, 1)), np.ones((0, 4)))) == 0


def test_threads_share_a_kernel():
    model, _, rng = example(0, "diagonal")
    data = rng.standard_normal((8, 5000, 12))

    def statistics(y):
        return kernel().snoop_batch(model.A, y, std=model.std).statistic

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(statistics, data)), list(map(statistics, data)))


def test_results_are_the_references_types_and_are_frozen():
    model, y, _ = example(0, "diagonal")
    result = kernel().snoop(model, y)
    assert type(result) is gqrref.SnoopResult
    assert "verdict='accepted'" in repr(result)
    with pytest.raises(AttributeError):
        result.statistic = 0


def test_a_kernel_at_512_by_64():
    model, y, _ = example(0, "triangular", m=512, n=64)
    y[100] += 30
    big = kernel("triangular", max_measurements=512, max_parameters=64, functions=("dia",))
    result, expected = big.dia(model, y), gqrref.dia(model, y)
    assert result.excluded == expected.excluded == (100,)
    assert (
        abs(result.steps[0].statistic - expected.steps[0].statistic)
        <= result.steps[0].error_bound
        < 10
    )


@each_kernel(["diagonal"])
def test_results_outlive_later_calls(noise, precision):
    model, y, _ = example(0, noise)
    results = [kernel(noise, precision).snoop(model, factor * y) for factor in (1, 2, 4, 8)]
    assert all(result.w.flags.owndata for result in results)
    assert [result.w[0] / results[0].w[0] for result in results] == [1, 2, 4, 8]
