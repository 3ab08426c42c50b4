"""The measurements behind the manual's evidence: `python -m benchmarks STUDY [--only SECTION...]`.

Each folder but `common` is a study. Its `__init__.py` imports nothing, and has a docstring and
`SECTIONS`, which maps each section's name to "module.function" within the folder. The function
takes no argument, or a `common.runs.Run` named `run`. If it returns rows, they replace the table
between `<!-- STUDY.SECTION -->` and `<!-- /STUDY.SECTION -->`, on whichever page has those
markers. It can write more through `run.write_table` and `run.write_picture`.
"""
