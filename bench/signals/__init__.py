"""Excitations, the spectrum of a recorded waveform, and calibration."""
