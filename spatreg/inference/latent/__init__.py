"""The latent Gaussian engine: η = offset + Xβ + Zu, with u ~ N(0, Q(θ)⁻¹).

It knows a structure only as a `spatreg.dependence.field.Field`. Given θ, the vector x = (u, β) has
a nearly normal posterior, which `mode` finds and `expansion` corrects. On these rest the three
fits: `laplace` sums over a lattice of θ, `mcmc` samples exactly, and `likelihood` maximises.
"""
