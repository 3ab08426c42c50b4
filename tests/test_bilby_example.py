"""examples/parameter_estimation.py, with few live points."""

import json
import os
import subprocess
import sys

import pytest
import real_data
from matplotlib import image


def test_the_sampler_recovers_gw150914_with_welch_and_wavelets(tmp_path):
    for name in (real_data.H1_GW150914, real_data.L1_GW150914):
        (tmp_path / name).symlink_to(real_data.path(name))
    script = real_data.ROOT / "examples" / "parameter_estimation.py"
    arguments = "--data . --outdir out --live-points 30 --methods median wavelet-adaptive"
    done = subprocess.run(
        [sys.executable, script, *arguments.split()],
        cwd=tmp_path,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr

    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert list(results) == ["median", "wavelet-adaptive"]
    for figures in results.values():
        assert figures["chirp_mass"][1] == pytest.approx(31, abs=1)
        # The evidence is the greatest likelihood less the cost of the priors.
        assert 5 < figures["network_snr"] ** 2 / 2 - figures["log_bayes_factor"] < 25
    assert results["wavelet-adaptive"]["network_snr"] == pytest.approx(24.3, abs=1)
    assert results["wavelet-adaptive"]["held_out_power"] == pytest.approx(1, abs=0.05)
    assert results["median"]["held_out_power"] > 1.2
    assert image.imread(tmp_path / "out" / "posteriors.png").std() > 0
