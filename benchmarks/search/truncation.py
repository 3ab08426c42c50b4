"""The SNR that PyCBC's truncated filters lose."""

import argparse

import numpy as np
import pycbc.psd
from pycbc.types import TimeSeries

import wavpsd
from wavpsd import testing

RATE, SECONDS, DRAWS = 2048, 256, 4
FILTERS = {
    f"{seconds} s, {name}": f"--psd-inverse-length {seconds} {flag}"
    for seconds in (4, 16)
    for name, flag in (("hard", ""), ("Hann", "--invpsd-trunc-method hann"))
}


def loss(strain, arguments):
    """Return the share of SNR lost with the PSD that a search with 64 s segments gets."""
    parser = argparse.ArgumentParser()
    pycbc.psd.insert_psd_option_group(parser)
    options = parser.parse_args(arguments.split())
    psd = pycbc.psd.from_cli(options, 32 * RATE + 1, 1 / 64, 20, strain=strain)
    return testing.filter_quality(psd.sample_frequencies.numpy(), psd.numpy(), testing.detector)[0]


def truncation():
    """The mean loss of each method under each filter."""
    draws = [testing.noise(testing.detector, SECONDS, seed, RATE) for seed in range(DRAWS)]
    strains = [TimeSeries(samples, delta_t=1 / RATE) for samples in draws]
    methods = {"`median` (Welch)": "median --psd-segment-length 4 --psd-segment-stride 2"}
    methods |= {f"`{name}`": name for name in wavpsd.methods()}
    rows = [["`--psd-estimation`", *FILTERS]]
    for label, method in methods.items():
        commands = [f"--psd-estimation {method} {flags}" for flags in FILTERS.values()]
        means = [np.mean([loss(strain, command) for strain in strains]) for command in commands]
        rows.append([label, *(f"{100 * mean:.2f}" for mean in means)])
    return rows
