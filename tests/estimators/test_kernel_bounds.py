"""Whatever numbers a kernel is given, it ends, and it keeps within its arrays."""

import faulthandler

import numpy as np
import pytest

from _wavpsd_kernels import boxes, fit, holes, peaks, tiles

ODD = [np.nan, np.inf, -np.inf, 0.0, -1.0, -1e30, 1e30, 1e-40]
MARGIN, TRIALS = 256, 150


def ordinary_calls(rng):
    def real(*shape, scale=1.0, dtype=float):
        return (scale * rng.exponential(size=shape)).astype(dtype)

    def single(*shape):
        return real(*shape, dtype=np.float32)

    def index(*values):
        return np.array(values, dtype=np.intp)

    lines, limits = (
        real(5, 4) * [2, 30, 1, 1],
        np.array([[-5, 0, -1, 0], [99, 99, 3, 2], [1.0] * 4]),
    )
    return {
        tiles.fold: (single(66), single(32), 1, single(5, 16)),
        tiles.square_and_pool: (single(4, 16), single(4), single(4, 8), single(2, 4)),
        tiles.above: (single(5, 23), 2.0),
        tiles.moments: (real(50), 20.3, 0.1, 9.0, 6),
        tiles.choose: (real(12, 8) * [1, 1, 1, 1, 9, 1, 1, 1], rng.permutation(12), 2.0, 3.5, 4.5),
        fit.interpolate: (2.5 + 10.0 * np.arange(6), real(6), 60),
        fit.cell_sums: (real(60), real(60), index(0, 4, 20, 60), 4.0),
        fit.denoise: (real(16), real(7), real(2, 16), real(2)),
        fit.running_median: (real(30), 7),
        boxes.find_boxes: (real(61), real(4), index(0, 0, 1, 9)),
        boxes.thin_boxes: (real(9, 3, scale=9), 4),
        boxes.restore: (real(61), real(61), real(4)),
        holes.paint: (np.zeros((9, 20), np.uint8), real(4, 4, scale=5)),
        holes.couple: (real(2, 3, 2, 5), index(0, 3, 6), index(1, 2, 6, 0, 2, 3), real(6)),
        holes.track_sums: (single(2, 12), 2, index([[0, 1]], [[3, 8]]), single(1, 2), 8),
        peaks.add: (lines, real(5), real(100), real(5, 4, 4), real(100)),
        peaks.refit: (lines, real(100), real(100), limits, 0.7, 1.0, 2.0),
    }


def spoilt(value, rng):
    """Put odd numbers in an argument, or make it too short."""
    if rng.random() < 0.5:
        return value
    if not isinstance(value, np.ndarray):
        return rng.choice(ODD) if isinstance(value, float) else int(rng.integers(-9, 40))
    if rng.random() < 0.1:
        axis = rng.integers(value.ndim)
        return value.take(range(rng.integers(value.shape[axis])), axis)
    odd = ODD if value.dtype.kind == "f" else [-(2**40), -1, 0, 2**40]
    chosen = rng.random(value.shape) < rng.choice([0.05, 0.3, 1])
    return np.where(chosen, rng.choice(odd, value.shape), value).astype(value.dtype)


def run_between_margins(kernel, arguments, filler):
    """Return the bytes of all that a call leaves, with each array amid memory of a known value."""
    placed, margins = [], []
    for value in arguments:
        if isinstance(value, np.ndarray):
            memory = np.full(value.size + 2 * MARGIN, filler, value.dtype)
            memory[MARGIN:-MARGIN] = value.ravel()
            margins += [memory[:MARGIN], memory[-MARGIN:]]
            value = memory[MARGIN:-MARGIN].reshape(value.shape)
        placed.append(value)
    result = kernel(*placed)
    assert all((margin == filler).all() for margin in margins)
    results = result if isinstance(result, tuple) else [0 if result is None else result]
    return [np.asarray(value).tobytes() for value in [*placed, *results]]


@pytest.fixture
def watchdog():
    # A loop that holds no interpreter lock cannot be interrupted, so the process has to go.
    faulthandler.dump_traceback_later(120, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


KERNELS = list(ordinary_calls(np.random.default_rng(0)))


def test_every_kernel_is_tried():
    modules = (boxes, fit, holes, peaks, tiles)
    found = {f for m in modules for f in vars(m).values() if type(f) is type(tiles.fold)}
    assert {f for f in found if not f.__name__.startswith("_")} == set(KERNELS)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.__name__)
def test_a_kernel_ends_and_keeps_within_its_arrays(kernel, watchdog):
    rng, refusals = np.random.default_rng(1), []
    ordinary = ordinary_calls(rng)[kernel]
    run_between_margins(kernel, ordinary, 3)
    for _ in range(TRIALS):
        arguments = [spoilt(value, rng) for value in ordinary]
        try:
            first, second = (run_between_margins(kernel, arguments, filler) for filler in (3, 77))
        except ValueError as error:
            refusals.append(str(error))
        else:
            assert first == second, "it read outside an array"
    assert len(refusals) < 0.95 * TRIALS
    assert all("kernel of wavpsd" in text or "negative dimensions" in text for text in refusals)


def test_a_candidate_without_energy_is_never_chosen(watchdog):
    rows = np.array([[9.0 * k, 0.1, 1, 0.1, e, -5, -5] for k, e in enumerate([-1, np.nan, 0, 2])])
    assert tiles.choose(rows, np.arange(4), 2, 3.5, 4.5).tolist() == [0, 0, 0, 2]
