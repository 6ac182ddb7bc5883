"""Carries out a protocol's steps: sampling, limits, resume and the watchdog."""
