"""Dependence structures on graphs and on points. Arrays only."""
