"""What a bilby_pipe configuration asks of wavpsd, read alike for submission and for both jobs.

bilby_pipe cannot parse a value with a colon in it, and drops the keys that a likelihood does not
take. So the options that steer the search for glitches are taken out before it reads the rest. Only
the generation job uses them, and the analysis job keeps the fit that it finds in the data dump.
"""

import functools
import inspect
import json
import logging
import os
import pkgutil
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bilby

import wavpsd
from wavpsd._hosts import adapter

from ._glitch_likelihood import GlitchMarginalizedLikelihood

NAME = GlitchMarginalizedLikelihood.__name__
SUBTRACT = "glitches=subtract"
_STOCK = "GravitationalWaveTransient"
_EXTRA, _TYPE, _MODEL = (
    "extra-likelihood-kwargs",
    "likelihood-type",
    "frequency-domain-source-model",
)
_STEERING = re.compile(r"\b(protect|low[-_]frequency|threshold|glitches)['\"]?\s*[:=]")
# Bilby's source models that need a fast likelihood's own frequencies.
_FAST_MODEL = re.compile(
    r"(?:bilby\.gw\.source\.)?(?:lal_)?(binary_black_hole|binary_neutron_star)"
    r"_(?:relative_binning|roq|frequency_sequence)"
)


@dataclass(frozen=True)
class Plan:
    """What wavpsd does in one run.

    Attributes
    ----------
    samples, reweights : bool
        Whether the run samples with our likelihood, and whether it is reweighted to it.
    subtracts : bool
        Whether its ``psd-method`` has ``glitches=subtract``.
    steering : dict
        The options that steer the search for glitches, as they were written.
    arguments : dict
        What bilby_pipe is to read in place of the configuration's own values.
    note : str
        What is left undone because the noise is simulated.
    """

    samples: bool = False
    reweights: bool = False
    subtracts: bool = False
    steering: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, Any] = field(default_factory=dict)
    note: str = ""

    @property
    def asker(self) -> str:
        """The setting that needs noise models, or nothing if none does."""
        return NAME if self.samples or self.reweights else SUBTRACT * self.subtracts


def plan_of(args: Any) -> Plan:
    """Read bilby_pipe's parsed arguments, and refuse settings that would have no effect."""
    method, options = method_of(args.psd_method)
    later = args.reweighting_configuration
    if isinstance(later, str) and "{" not in later:
        # The analysis job has this from the data dump, and may lack the file.
        later = json.loads(Path(later).read_text()) if os.path.isfile(later) else None
    named = re.search(r"likelihood[-_]type\W+([\w.]+)", str(later))
    target = named[1] if named else args.likelihood_type
    samples = is_marginalized(args.likelihood_type)
    reweights = later is not None and is_marginalized(target)
    subtracts = adapter.subtracts(options)
    if not (samples or reweights or subtracts):
        if method and (key := _STEERING.search(f"{args.extra_likelihood_kwargs} {later}")):
            raise ValueError(
                f"{key[1]} in {_EXTRA} would have no effect: it needs {_TYPE} = "
                f"bilby_wavpsd.{NAME}, or psd-method = {adapter.DEFAULT_METHOD}:{SUBTRACT}"
            )
        return Plan()
    if method:
        adapter.model_options(method, options)

    steering: dict[str, Any] = {}
    extra = _without_steering(args.extra_likelihood_kwargs, steering, args.likelihood_type, target)
    arguments: dict[str, Any] = {"extra_likelihood_kwargs": extra}
    if later is not None:
        arguments["reweighting_configuration"] = later = _reweighting(later, steering, target)
        if reweights:
            _require_known(later)
            if fast := _FAST_MODEL.fullmatch(later.get(_MODEL, args.frequency_domain_source_model)):
                later[_MODEL] = f"lal_{fast[1]}"
    plan = Plan(samples, reweights, subtracts, steering, arguments)
    return _simulated(plan, args, target) if args.gaussian_noise or args.zero_noise else plan


def planning(initialise: Callable[..., None]) -> Callable[..., None]:
    """Wrap a job's ``__init__``, to give it a ``wavpsd_plan`` and that plan's arguments."""

    @functools.wraps(initialise)
    def replacement(job: Any, args: Any, *others: Any, **named: Any) -> None:
        job.wavpsd_plan = plan = plan_of(args)
        if plan.note:
            logging.getLogger("bilby_pipe").warning("%s", plan.note)
        written = {name: getattr(args, name) for name in plan.arguments}
        vars(args).update(plan.arguments)
        try:
            initialise(job, args, *others, **named)
        finally:
            # The result records these same arguments.
            vars(args).update(written)

    return replacement


def method_of(psd_method: object) -> tuple[str, dict[str, Any]]:
    """Return the name and the options of a method of wavpsd's, and no name for any other."""
    is_ours = str(psd_method).partition(":")[0].strip() in wavpsd.methods()
    return adapter.parse_method(str(psd_method)) if is_ours else ("", {})


def is_marginalized(likelihood_type: object) -> bool:
    """Tell whether bilby_pipe's name for a likelihood means ours, or a subclass of it."""
    named = _class_of(likelihood_type)
    return isinstance(named, type) and issubclass(named, GlitchMarginalizedLikelihood)


def require(host: type, *names: str) -> None:
    """Refuse a bilby_pipe that lacks something which wavpsd relies on."""
    for name in names:
        if not hasattr(host, name):
            version = getattr(sys.modules["bilby_pipe"], "__version__", "of unknown version")
            raise RuntimeError(f"bilby_pipe {version} is not supported: no {host.__name__}.{name}")


def _class_of(likelihood_type: object) -> Any:
    """Return the likelihood to which bilby_pipe passes its extra keywords, if it passes them."""
    if likelihood_type == f"MB{_STOCK}":
        return bilby.gw.likelihood.MBGravitationalWaveTransient
    if not (isinstance(likelihood_type, str) and "." in likelihood_type):
        return None
    try:
        return pkgutil.resolve_name(":".join(likelihood_type.rsplit(".", 1)))
    except ImportError:
        return None  # Another package's, which only the jobs may have. They report it themselves.


def _entries(value: Any, setting: str) -> dict[str, Any]:
    if value is None or value == "None":
        return {}
    try:
        return dict(value) if isinstance(value, dict) else adapter.steering.entries(value)
    except ValueError as error:
        raise ValueError(f"{setting}: {error}") from None


def _as_host_reads(entries: dict[str, Any]) -> dict[str, Any]:
    from bilby_pipe.utils import convert_string_to_dict

    text = ",".join(f"{key}:{value}" for key, value in entries.items())
    return dict(convert_string_to_dict(f"{{{text}}}"))


def _without_steering(value: Any, steering: dict[str, Any], *likelihoods: str) -> dict[str, Any]:
    """Move the steering from some extra keywords to a dictionary, and return the others."""
    rest, classes = {}, [_class_of(each) for each in likelihoods]
    taken = [name for each in classes if each for name in inspect.getfullargspec(each).args[1:]]
    is_unseen = any(
        "." in name and not each for name, each in zip(likelihoods, classes, strict=True)
    )
    for spelling, item in _entries(value, _EXTRA).items():
        if (key := spelling.replace("-", "_")) in adapter.steering.STEERING:
            if steering.setdefault(key, item) != item:
                raise ValueError(f"a run has one fit of its glitches, so give {key} only once")
        elif key in taken or is_unseen:
            rest[key] = item
        else:
            raise adapter.unknown_name(
                f"key of {_EXTRA}", key, {*adapter.steering.STEERING, *taken}
            )
    return _as_host_reads(rest) if isinstance(value, str) else rest


def _reweighting(value: Any, steering: dict[str, Any], target: str) -> dict[str, Any]:
    given = _entries(value, "reweighting-configuration")
    given = {key.replace("_", "-"): item for key, item in given.items()}
    extra = (
        {_EXTRA: _without_steering(given.pop(_EXTRA), steering, target)} if _EXTRA in given else {}
    )
    return (_as_host_reads(given) if isinstance(value, str) else given) | extra


def _require_known(reweighting: dict[str, Any]) -> None:
    from bilby_pipe.parser import _get_items_in_group

    known = ["prior_file", "calibration_model", "calibration_lookup_table"]
    known += [*_get_items_in_group("likelihood"), *_get_items_in_group("waveform")]
    for key in reweighting:
        if (name := key.replace("-", "_")) in adapter.steering.STEERING:
            raise ValueError(f"in reweighting-configuration, write {_EXTRA}: {{{key}: ...}}")
        if name not in known:
            spelt = (each.replace("_", "-") for each in known)
            raise adapter.unknown_name("key of reweighting-configuration", key, spelt)


def _simulated(plan: Plan, args: Any, target: str) -> Plan:
    """Put Bilby's likelihood in the place of ours, which it equals in stationary noise."""
    for name in filter(is_marginalized, (args.likelihood_type, target)):
        if _class_of(name) is not GlitchMarginalizedLikelihood:
            raise ValueError(
                f"{name} needs the strain round the segment, which gaussian-noise and zero-noise "
                f"do not make; read frames, or change {_TYPE}"
            )
    arguments = dict(plan.arguments)
    if plan.samples:
        arguments["likelihood_type"] = _STOCK
    if plan.reweights:
        arguments["reweighting_configuration"][_TYPE] = _STOCK
    note = (
        f"The noise is simulated and has no glitches, so {plan.asker} has no effect: "
        "the run uses Bilby's own likelihood, with the PSDs of the simulation"
    )
    return Plan(plan.samples, plan.reweights, plan.subtracts, arguments=arguments, note=note)
