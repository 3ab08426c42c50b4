"""Glitches: the Q-scan, sine-Gaussian wavelets, and their fit."""
