"""The ranges of a prior like PyCBC's example, which is uniform in comoving volume."""

import json

import pytest
from pycbc import conversions

import pycbc_host as host

CONFIGURATION = """
[variable_params]
delta_tc =
srcmass1 =
srcmass2 =
comoving_volume =

[static_params]
trigger_time = ${data|trigger-time}

[prior-delta_tc]
name = uniform
min-delta_tc = -0.1
max-delta_tc = 0.1

[prior-srcmass1+srcmass2]
name = uniform
min-srcmass1 = 10
max-srcmass1 = 80
min-srcmass2 = 10
max-srcmass2 = 80

[prior-comoving_volume]
name = uniform
min-comoving_volume = 5e3
max-comoving_volume = 9e9

[waveform_transforms-tc]
name = custom
inputs = trigger_time, delta_tc
tc = trigger_time + delta_tc

; Hubble's law stands in for PyCBC's cosmology, whose tables take 20 s to make.
[waveform_transforms-redshift+distance]
name = custom
inputs = comoving_volume
redshift = (comoving_volume / 4.19)**(1 / 3) / 4400
distance = (comoving_volume / 4.19)**(1 / 3)

[waveform_transforms-mass1+mass2]
name = custom
inputs = srcmass1, srcmass2, redshift
mass1 = srcmass1 * (1 + redshift)
mass2 = srcmass2 * (1 + redshift)
"""
START = """
import json
from pycbc.inference import models
from pycbc.workflow import WorkflowConfigParser
from pycbc_wavpsd._priors import prior_ranges
configuration = WorkflowConfigParser(["run.ini"], deleteTuples=[("variable_params", "mchirp"),
    ("variable_params", "tc"), ("static_params", "q"), ("prior-mchirp",)])
model = models.read_from_config(configuration)
model.update(delta_tc=-0.0115, srcmass1=35.0, srcmass2=30.5, comoving_volume=2.5e8)
chain = model.waveform_transforms
options = {"prior": model.prior_distribution, "static_params": model.static_params}
ranges = prior_ranges(options | {"waveform_transforms": chain})
print(json.dumps([ranges, model.loglr, [each._scratch.size for each in chain]]))
"""


@pytest.mark.slow
@pytest.mark.one_fft_library
@pytest.mark.parametrize("seed", ["0", "2"])  # These order the inputs of tc in both ways.
def test_the_model_starts_under_any_hash_seed(tmp_path, seed):
    host.link_frames(tmp_path)
    host.write_inference(tmp_path, host.GLITCH_MODEL, CONFIGURATION)
    output = host.python(START, tmp_path, PYTHONHASHSEED=seed).stdout.splitlines()[-1]
    (masses, times), log_ratio, scratch = json.loads(output)
    assert times == pytest.approx([host.GW150914 - 0.122, host.GW150914 + 0.122], abs=1e-3, rel=0)
    furthest = 1 + (9e9 / 4.19) ** (1 / 3) / 4400
    lightest, heaviest = (conversions.mchirp_from_mass1_mass2(m, m) for m in (10, 80))
    # The nearest of the draws is at a redshift of about 0.02.
    assert masses == pytest.approx([lightest, heaviest * furthest], rel=0.04)
    assert log_ratio > 0
    # Scratch space that kept the size of the draws would slow every call of the likelihood.
    assert scratch == [1, 1, 1]
