"""Applies estimators to the steps, cycles and spectra of a run."""
