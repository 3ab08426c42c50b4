from wavpsd._core.arrays import Floats, Integers

def interpolate(knots: Floats, values: Floats, out: Floats) -> None: ...
def cell_sums(
    residual: Floats,
    profile: Floats,
    edges: Integers,
    outlier: float,
    weights: Floats,
    sums: Floats,
) -> None: ...
def denoise(
    values: Floats,
    taps: Floats,
    noise: Floats,
    thresholds: Floats,
    parent_threshold: float,
    gains: Floats,
    work: Floats,
) -> None: ...
def find_boxes(residual: Floats, limits: Floats, firsts: Floats, found: Floats) -> int: ...
def thin_boxes(found: Floats, most: int) -> int: ...
def restore(values: Floats, residual: Floats, limits: Floats) -> None: ...
