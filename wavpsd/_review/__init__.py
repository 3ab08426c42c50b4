"""Whether a posterior rests on bad noise: residual tests, reweighting, a verdict and a page."""
