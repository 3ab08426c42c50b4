"""Sample with a rival's likelihood. This is run in the rival's environment, which lacks wavpsd.

The arguments are the rival's name, the file of its inputs, and the file for its samples.
"""

import sys
from types import SimpleNamespace

import bilby
import numpy as np
from bilby.core.prior import Normal, Uniform

from benchmarks.rivals import problem, sampler


def gpbilby(given: dict[str, np.ndarray]) -> problem.Setup:
    """Set up as the `gpbilby` program does, with the kernel of its examples/config_nosignal.ini."""
    from gpbilby import data, likelihood, prior

    bilby.core.likelihood.set_parameters_as_state("TRUE")  # or Bilby warns at every call
    detector, generator = problem.detector(given["segment"], given["psd"]), problem.generator()
    # The example ends log_sigma at 1 and the frequency at 100 Hz, and a loud blip needs more.
    kernel_priors = {
        "log_sigma": Uniform(-1, 3),
        "log_S0": Uniform(-15, 0),
        "log_Q": Uniform(0, 10),
        "frequency": Uniform(5, problem.RATE / 2),
    }
    after = problem.START + problem.DURATION - problem.MERGER
    inputs = SimpleNamespace(
        interferometers=[detector],
        detectors=["H1"],
        trigger_time=problem.MERGER,
        duration=problem.DURATION,
        post_trigger_duration=after,
        sampling_frequency=problem.RATE,
        priors=problem.priors(float(given["farthest"])),
        default_prior="PriorDict",
        combined_default_prior_dicts={"PriorDict": bilby.prior.PriorDict},
        pn_amplitude_order=0,
        mode_array=None,
        cleaning="whiten",
        # The example keeps the tapered ends, which would lower the level of noise that is fitted.
        data_cuts=[
            f"(start|{problem.START + problem.ROLL_OFF - problem.MERGER})",
            f"({after - problem.ROLL_OFF}|end)",
        ],
        kernel_list=["fshoterm", "jitterterm"],
        kernel_prior_dict=kernel_priors,
        convert_calibration=False,
        # The example gives one number, which version 0.0.1 then fails to index.
        yerr_scaled=np.full(given["segment"].size, 0.01),
    )
    priors = prior.get_priors(inputs)
    strains = data.get_data_dictionary(inputs)
    strains["H1"].yerr_scaled = strains["H1"].yerr  # only the second is cut as the strain is
    joint = likelihood.get_likelihood(strains, inputs, priors)
    model = joint.model_dictionary["H1"]

    def waveform(times: np.ndarray) -> np.ndarray:
        point = model.parameters
        response = detector.get_detector_response(generator.frequency_domain_strain(point), point)
        return problem.RATE * np.fft.irfft(response, times.size)

    # gpbilby interpolates its own waveform linearly, which at our low sampling rate would lose up
    # to a tenth of the amplitude. Bilby's is exact, and also cheaper.
    model.get_gw_waveform = waveform

    def log_likelihood(point: dict[str, float]) -> float:
        joint.parameters.update(point)
        return joint.log_likelihood()

    return log_likelihood, priors


def antiglitch(given: dict[str, np.ndarray]) -> problem.Setup:
    """Set up as bilby-antiglitch's bilby_pipe input does, with one glitch at a known time.

    It comes with no priors. Those of time and frequency are from the `antiglitch` package, which
    introduced the model. Its range of gamma, 0.25 to 8, is widened, since loud blips need less and
    scattered light more. In 4 s the amplitude is the SNR.
    """
    from bilby_antiglitch import likelihood, source

    priors = problem.priors(float(given["farthest"]))
    priors["H1_A"] = Uniform(0, 500)
    priors["H1_f"] = Uniform(10, 400)
    priors["H1_log_gamma"] = Uniform(-2, 3)
    priors["H1_phi"] = Uniform(0, np.pi, boundary="periodic")  # the model doubles it
    priors["H1_tc"] = Normal(float(given["glitch_time"]), 0.02)
    joint = likelihood.GravitationalWaveTransientPlusGlitch(
        interferometers=[problem.detector(given["segment"], given["psd"])],
        waveform_generator=problem.generator(),
        priors=priors,
        glitch_model=source.antiglitch,
        detectors_glitch=["H1"],
    )
    return joint.log_likelihood_ratio, priors


def main(name: str, inputs: str, output: str) -> None:
    set_up, package = {
        "gpbilby": (gpbilby, "gpbilby"),
        "antiglitch": (antiglitch, "bilby_antiglitch.likelihood"),
    }[name]
    __import__(package)  # before the clock starts
    with np.load(inputs) as file:
        given = dict(file)
    truth = {name: float(given[name]) for name in problem.priors(1.0)}
    np.savez(output, **sampler.sample(lambda: set_up(given), truth, int(given["seed"])))


if __name__ == "__main__":
    main(*sys.argv[1:])
