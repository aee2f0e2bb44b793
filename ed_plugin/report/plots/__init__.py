"""Plots of one dispatch. Each draws into matplotlib axes, and returns them."""
