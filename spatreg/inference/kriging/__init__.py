"""Kriging: a Gaussian response and a Gaussian process, which is integrated out exactly.

The responses are then normal with the covariance variance · K + nugget · I, and no approximation
of the posterior is needed but any of that matrix. The searches, the lattice and the chains' records
are those of `spatreg.inference.latent`.
"""
