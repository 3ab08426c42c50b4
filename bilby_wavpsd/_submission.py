"""Have HTCondor bring bilby_pipe's generation job all that wavpsd reads there.

bilby_pipe asks datafind for the segment, and for the strain before it only if there is no
``psd-dict``. It never asks for strain after the segment, whatever ``psd-start-time`` says.
"""

import copy
from typing import Any

from wavpsd._hosts.bilby_pipe_segment import psd_span
from wavpsd._hosts.patches import Mixin, Patch, extend
from wavpsd._input.steering import files_in

from ._settings import plan_of


def register() -> None:
    """Extend the node that writes the generation job's submit file."""
    extend(PATCH)


class _Inputs:
    """A run's settings, but with one span of strain for a segment, and no PSD's data before it."""

    def __init__(self, inputs: Any) -> None:
        start, end = psd_span(inputs)
        start, end = min(start, 0), max(end, inputs.duration)
        self.start_time, self.duration = inputs.start_time + start, end - start
        self._inputs, self.psd_duration = inputs, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inputs, name)


class _Node(Mixin):
    """bilby_pipe's ``GenerationNode``, which also asks for the files that wavpsd reads."""

    def __init__(self, inputs: Any, *args: Any, **kwargs: Any) -> None:
        self.wavpsd_plan = plan_of(getattr(inputs, "known_args", None), self.wavpsd_patch)
        super().__init__(inputs, *args, **kwargs)

    @property
    def resolve_frame_files(self) -> Any:
        plan = self.wavpsd_plan
        if not (plan.asker or plan.estimated_detectors(self.inputs)):
            return super().resolve_frame_files
        wider = copy.copy(self)
        wider.inputs = _Inputs(self.inputs)
        files, success = super(_Node, wider).resolve_frame_files
        if posteriors := files_in(plan.steering.get("protect")):
            files = {**files, "protect": [str(each.absolute()) for each in posteriors]}
        return files, success


PATCH = Patch(
    "bilby_pipe.job_creation.nodes.generation_node",
    "GenerationNode",
    _Node,
    methods={
        "__init__": "inputs resolve_frame_files",
        "resolve_frame_files": "start_time duration psd_duration",
    },
)
