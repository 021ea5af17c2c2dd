"""Figures. Each function draws on the axes or figure given, and returns it."""
