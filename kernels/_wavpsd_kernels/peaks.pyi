from wavpsd._core.arrays import Floats

def add(
    peaks: Floats,
    shares: Floats,
    profile: Floats,
    covariance: Floats | None = None,
    variance: Floats | None = None,
) -> None: ...
def refit(
    peaks: Floats,
    ratio: Floats,
    profile: Floats,
    limits: Floats,
    usual_tail: float,
    weight: float,
    least_evidence: float,
) -> tuple[Floats, Floats]: ...
