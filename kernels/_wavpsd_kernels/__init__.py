"""The compiled inner loops of wavpsd, installed as ``_wavpsd_kernels``."""
