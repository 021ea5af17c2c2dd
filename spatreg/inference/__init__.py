"""Estimation and resampling. Arrays only."""
