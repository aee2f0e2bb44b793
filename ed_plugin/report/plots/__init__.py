"""Plots of a dispatch or a simulation, and what they share."""
