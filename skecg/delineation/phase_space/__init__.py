"""Plesnik's detector of peaks in the phase portrait."""
