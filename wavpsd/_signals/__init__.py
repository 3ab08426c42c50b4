"""Compact-binary signals: the template, its prior, the search for it, and the model round it."""
