"""Have HTCondor bring bilby_pipe's generation job all that wavpsd reads there.

bilby_pipe asks datafind for the segment, and for the strain before it only if there is no
``psd-dict``. It never asks for strain after the segment, whatever ``psd-start-time`` says.
"""

import copy
import sys
from collections.abc import Callable
from typing import Any

from wavpsd._hosts import adapter

from ._settings import method_of, plan_of, require

_MARK = "_transfers_for_wavpsd"


def register() -> None:
    """Extend the node that writes the generation job's submit file."""
    host = sys.modules["bilby_pipe.job_creation.nodes.generation_node"].GenerationNode
    if not hasattr(host, _MARK):
        require(host, "resolve_frame_files")
        host.resolve_frame_files = property(_with_our_inputs(host.resolve_frame_files.fget))
        setattr(host, _MARK, True)


class _Inputs:
    """A run's settings, but with one span of strain for a segment, and no PSD's data before it."""

    psd_duration = 0

    def __init__(self, inputs: Any, start: float, end: float) -> None:
        self._inputs, self.start_time, self.duration = (
            inputs,
            inputs.start_time + start,
            end - start,
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inputs, name)


def _with_our_inputs(resolve: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def replacement(node: Any) -> Any:
        inputs = node.inputs
        plan = plan_of(inputs.known_args)
        name, _ = method_of(inputs.known_args.psd_method)
        psds = inputs.psd_dict or {}
        estimates = name and not all(map(psds.get, inputs.detectors))
        if plan.note or not (plan.asker or estimates):
            return resolve(node)
        start, end = inputs.psd_start_time, inputs.psd_start_time + inputs.psd_duration
        wider = copy.copy(node)
        wider.inputs = _Inputs(inputs, min(start, 0), max(end, inputs.duration))
        files, success = resolve(wider)
        if posteriors := adapter.steering.files_in(plan.steering.get("protect")):
            files = {**files, "protect": [str(each.absolute()) for each in posteriors]}
        return files, success

    return replacement
