"""What a bilby_pipe configuration asks of wavpsd, read alike for submission and for both jobs.

bilby_pipe cannot parse a value with a colon in it, and drops the keys that a likelihood does not
take. So the options that steer the search for glitches are taken out before it reads the rest. Only
the generation job uses them, and the analysis job keeps the fit that it finds in the data dump.
"""

import inspect
import json
import os
import pkgutil
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import bilby

from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._core.options import parse_method, unknown_name
from wavpsd._hosts.bilby_pipe_segment import LOGGER
from wavpsd._hosts.gwpy_methods import estimator_of
from wavpsd._hosts.options import is_segment, model_options, subtracts
from wavpsd._hosts.patches import Mixin, Patch
from wavpsd._input.steering import STEERING, entries

from ._likelihood import GlitchMarginalizedLikelihood, refuse_marginalizations

NAME = GlitchMarginalizedLikelihood.__name__
_SUBTRACT = "glitches=subtract"
_STOCK = "GravitationalWaveTransient"
_EXTRA, _MODEL = "extra-likelihood-kwargs", "frequency-domain-source-model"
# Bilby's source models that need a fast likelihood's own frequencies.
_FAST_MODEL = re.compile(
    r"(?:bilby\.gw\.source\.)?(?:lal_)?(binary_black_hole|binary_neutron_star)"
    r"_(?:relative_binning|roq|frequency_sequence)"
)


class Plan(NamedTuple):
    """What wavpsd does in one run. By default, nothing.

    Attributes
    ----------
    method, options : str, dict
        The ``psd-method``, if it is one of wavpsd's. With an `asker`, the noise models' options.
    asker : str
        The setting that needs noise models: our likelihood, or ``glitches=subtract``.
    samples, reweights : bool
        Whether the run samples with our likelihood, and whether it is reweighted to it.
    steering : dict
        The options that steer the search for glitches, as they were written.
    arguments : dict
        What bilby_pipe is to read in place of the configuration's own values.
    note : str
        What is left undone because the noise is simulated.
    """

    method: str = ""
    options: Mapping[str, Any] = {}
    asker: str = ""
    samples: bool = False
    reweights: bool = False
    steering: Mapping[str, Any] = {}
    arguments: Mapping[str, Any] = {}
    note: str = ""

    @property
    def needs_segment(self) -> str:
        """The setting for which the PSD's data must reach the segment, if there is one."""
        return self.asker or ("at=segment" if is_segment(self.options.get("at")) else "")

    def estimated_detectors(self, job: Any) -> list[str]:
        """Return the detectors whose PSDs come from our method, and not from ``psd-dict``."""
        names = job.detectors if self.method else ()
        return [name for name in names if not (job.psd_dict or {}).get(name)]


class PlannedJob(Mixin):
    """A job of bilby_pipe's that has a ``wavpsd_plan``, and reads that plan's arguments."""

    def __init__(self, args: Any, *others: Any, **named: Any) -> None:
        self.wavpsd_plan = plan = plan_of(args, self.wavpsd_patch)
        if plan.note:
            LOGGER.warning("%s", plan.note)
        written = {name: getattr(args, name) for name in plan.arguments}
        vars(args).update(plan.arguments)
        try:
            super().__init__(args, *others, **named)
        finally:
            vars(args).update(written)  # The result records these same arguments.


def plan_of(args: Any, patch: Patch) -> Plan:
    """Read bilby_pipe's parsed arguments. If they ask for wavpsd, check them and the patch."""
    # Every run comes this far, with any release of bilby_pipe, so nothing here may fail.
    names = ("psd_method", "likelihood_type", "reweighting_configuration")
    psd_method, first, later = (getattr(args, name, None) for name in names)
    if isinstance(later, str) and "{" not in later:
        # The analysis job has this from the data dump, and may lack the file.
        later = json.loads(Path(later).read_text()) if os.path.isfile(later) else None
    named = re.search(r"likelihood[-_]type\W+([\w.]+)", str(later))
    target: Any = named[1] if named else first
    samples, reweights = is_marginalized(first), later is not None and is_marginalized(target)
    method = estimator_of(str(psd_method))
    if not (method or samples or reweights):
        return Plan()

    patch.check()
    options = parse_method(args.psd_method)[1] if method else {}
    is_simulated = args.gaussian_noise or args.zero_noise
    if not (subtracts(options) or samples or reweights):
        keys = "|".join(STEERING).replace("_", "[-_]")
        if key := re.search(rf"\b({keys})['\"]?\s*[:=]", f"{args.extra_likelihood_kwargs} {later}"):
            raise ValueError(
                f"{key[1]} in {_EXTRA} would have no effect: it needs likelihood-type = "
                f"bilby_wavpsd.{NAME}, or psd-method = {DEFAULT_METHOD}:{_SUBTRACT}"
            )
        return Plan() if is_simulated else Plan(method, options)

    steering: dict[str, Any] = {}
    extra = _without_steering(args.extra_likelihood_kwargs, steering, args.likelihood_type, target)
    arguments: dict[str, Any] = {"extra_likelihood_kwargs": extra}
    if later is not None:
        arguments["reweighting_configuration"] = later = _reweighting(later, steering, target)
        if reweights:
            refuse_marginalizations(NAME, vars(args) | _known_settings(later))
            if fast := _FAST_MODEL.fullmatch(later.get(_MODEL, args.frequency_domain_source_model)):
                later[_MODEL] = f"lal_{fast[1]}"
    if samples or reweights:
        # A first run that marginalised these would leave no samples of them to reweight.
        refuse_marginalizations(NAME, vars(args))
    options = model_options(method or DEFAULT_METHOD, options)
    asker = NAME if samples or reweights else _SUBTRACT
    plan = Plan(method, options, asker, samples, reweights, steering, arguments)
    return _simulated(plan, args.likelihood_type, target) if is_simulated else plan


def reweighting_of(job: Any) -> dict[str, Any]:
    """Return the settings that a job changes to reweight, under their attributes' names."""
    settings = job.reweighting_configuration or {}
    return {key.replace("-", "_"): value for key, value in settings.items()}


def is_marginalized(likelihood_type: object) -> bool:
    """Tell whether bilby_pipe's name for a likelihood means ours, or a subclass of it."""
    named = _class_of(likelihood_type)
    return isinstance(named, type) and issubclass(named, GlitchMarginalizedLikelihood)


def _class_of(likelihood_type: object) -> Any:
    """Return the likelihood to which bilby_pipe passes its extra keywords, if it passes them."""
    if likelihood_type == f"MB{_STOCK}":
        return bilby.gw.likelihood.MBGravitationalWaveTransient
    if not (isinstance(likelihood_type, str) and "." in likelihood_type):
        return None
    try:
        return pkgutil.resolve_name(":".join(likelihood_type.rsplit(".", 1)))
    except (ImportError, AttributeError, ValueError):
        return None  # Another package's, which only the jobs may have. They report it themselves.


def _entries(value: Any, setting: str) -> dict[str, Any]:
    if value is None or value == "None":
        return {}
    try:
        return dict(value) if isinstance(value, dict) else entries(value)
    except ValueError as error:
        raise ValueError(f"{setting}: {error}") from None


def _as_host_reads(settings: dict[str, Any]) -> dict[str, Any]:
    from bilby_pipe.utils import convert_string_to_dict

    text = ",".join(f"{key}:{value}" for key, value in settings.items())
    return dict(convert_string_to_dict(f"{{{text}}}"))


def _without_steering(value: Any, steering: dict[str, Any], *likelihoods: str) -> dict[str, Any]:
    """Move the steering from some extra keywords to a dictionary, and return the others."""
    rest, classes = {}, [_class_of(each) for each in likelihoods]
    taken = [name for each in classes if each for name in inspect.getfullargspec(each).args[1:]]
    is_unseen = any(
        "." in name and not each for name, each in zip(likelihoods, classes, strict=True)
    )
    for spelling, item in _entries(value, _EXTRA).items():
        if (key := spelling.replace("-", "_")) in STEERING:
            if steering.setdefault(key, item) != item:
                raise ValueError(f"a run has one fit of its glitches, so give {key} only once")
        elif key in taken or is_unseen:
            rest[key] = item
        else:
            raise unknown_name(f"key of {_EXTRA}", key, {*STEERING, *taken})
    return _as_host_reads(rest) if isinstance(value, str) else rest


def _reweighting(value: Any, steering: dict[str, Any], target: str) -> dict[str, Any]:
    given = _entries(value, "reweighting-configuration")
    given = {key.replace("_", "-"): item for key, item in given.items()}
    extra = (
        {_EXTRA: _without_steering(given.pop(_EXTRA), steering, target)} if _EXTRA in given else {}
    )
    return (_as_host_reads(given) if isinstance(value, str) else given) | extra


def _known_settings(reweighting: dict[str, Any]) -> dict[str, Any]:
    """Return a reweighting's settings by attribute, and refuse any that bilby_pipe would ignore."""
    from bilby_pipe.parser import _get_items_in_group

    known = ["prior_file", "calibration_model", "calibration_lookup_table"]
    known += [*_get_items_in_group("likelihood"), *_get_items_in_group("waveform")]
    spelt = {name.replace("_", "-"): name for name in known}
    for key in reweighting.keys() - spelt:
        if key.replace("-", "_") in STEERING:
            raise ValueError(f"in reweighting-configuration, write {_EXTRA}: {{{key}: ...}}")
        raise unknown_name("key of reweighting-configuration", key, spelt)
    return {spelt[key]: value for key, value in reweighting.items()}


def _simulated(plan: Plan, *likelihoods: str) -> Plan:
    """Put Bilby's likelihood in the place of ours, which it equals in stationary noise."""
    for name in filter(is_marginalized, likelihoods):
        if _class_of(name) is not GlitchMarginalizedLikelihood:
            raise ValueError(
                f"{name} needs the strain round the segment, which gaussian-noise and zero-noise "
                "do not make; read frames, or change likelihood-type"
            )
    arguments = {**plan.arguments, **({"likelihood_type": _STOCK} if plan.samples else {})}
    if plan.reweights:
        arguments["reweighting_configuration"]["likelihood-type"] = _STOCK
    note = (
        f"The noise is simulated and has no glitches, so {plan.asker} has no effect: "
        "the run uses Bilby's own likelihood, with the PSDs of the simulation"
    )
    return Plan(arguments=arguments, note=note)
