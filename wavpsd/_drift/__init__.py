"""The level of the noise against time and frequency."""
