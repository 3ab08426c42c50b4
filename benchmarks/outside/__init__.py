"""The manual's recipes for cogwheel and ringdown, on a merger beside real glitches.

Each sampler is installed from PyPI, in an environment of its own in the results' folder.
"""

SECTIONS = {"cogwheel": "recipes.cogwheel", "ringdown": "recipes.ringdown"}
