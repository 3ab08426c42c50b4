"""wavpsd estimators for Bilby."""
