"""wavpsd estimators for PyCBC."""
