"""Automodels, in which each response is regressed on its neighbours' responses."""
