"""Tests and tables that stand beside a fit."""
