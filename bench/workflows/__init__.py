"""Whole jobs that join the layers below: run, resume, replay, twin and the rest."""
