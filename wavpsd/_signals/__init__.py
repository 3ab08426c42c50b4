"""What a compact binary looks like: its parameters, waveforms, track and prior."""
