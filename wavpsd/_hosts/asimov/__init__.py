"""The asimov pipelines: ``wavpsd`` stands where BayesWave would, and ``wavpsd-review`` after bilby.

asimov loads `Wavpsd`, `Review` and `VOCABULARY` through entry points. The job, in `wavpsd._cli`,
uses only the modules that do not import asimov, which opens a project's ledger on import.
"""

from typing import Any

VOCABULARY = {
    "terms": {
        "wavpsd": {
            "description": "Settings of the wavpsd pipeline.",
            "children": {
                "method": {
                    "type": "string",
                    "description": "The estimator, as NAME or NAME:KEY=VALUE,KEY=VALUE.",
                },
                "at segment": {
                    "type": "boolean",
                    "description": "Whether the PSD follows the noise at the analysed segment.",
                },
                "stretch length": {
                    "type": "float",
                    "units": "s",
                    "description": "The most strain to read, centred on the analysed segment.",
                },
                "protect": {
                    "type": "mapping",
                    "open": True,
                    "description": "The signal's masses and spins, to keep it from the glitches.",
                },
            },
        }
    }
}


def __getattr__(name: str) -> Any:
    if name not in ("Wavpsd", "Review"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import pipelines

    return pipelines.PsdPipeline if name == "Wavpsd" else pipelines.ReviewPipeline
