"""The built-in estimators, one module each. Select them by name with `wavpsd.estimate`."""
