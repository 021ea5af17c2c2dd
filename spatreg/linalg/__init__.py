"""Numerical building blocks. Arrays only.

Throughout the numerics a *block* is an array with one row an observation and one column a
replicate. A single data set is a block with one column.
"""
