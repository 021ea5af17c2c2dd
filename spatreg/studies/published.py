"""The figures that the papers report, to stand beside ours; unless stated, Hughes (2022)."""

# By scenario, level and method: the two coefficients' coverage, then their type II rates, in %.
TABLE_2 = {
    ("1", 95, "glm"): (27, 32, 0, 3),
    ("1", 95, "uncalibrated"): (84, 88, 0, 29),
    ("1", 99, "uncalibrated"): (95, 95, 0, 50),
    ("2", 95, "glm"): (70, 69, 0, 0),
    ("2", 95, "uncalibrated"): (94, 94, 0, 0),
    ("3", 95, "glm"): (29, 31, 0, 2),
    ("3", 95, "uncalibrated"): (91, 90, 0, 26),
    ("3", 99, "uncalibrated"): (98, 98, 0, 48),
    ("4", 95, "glm"): (31, 36, 6, 30),
    ("4", 95, "uncalibrated"): (59, 63, 13, 58),
    ("5", 95, "glm"): (31, 31, 0, 16),
    ("5", 95, "uncalibrated"): (89, 88, 7, 68),
    ("5", 99, "uncalibrated"): (95, 94, 12, 80),
    ("6", 95, "glm"): (72, 70, 0, 2),
    ("6", 95, "uncalibrated"): (97, 95, 0, 19),
}

WRONG_COPULA = {
    ("1", 95, "uncalibrated"): (86, 88, 0, 31),
    ("2", 95, "uncalibrated"): (95, 93, 0, 0),
}

TABLE_3 = {
    ("1", "rho"): 0.976,
    ("2", "rho"): 0.763,
    ("3", "lambda"): 0.931,
    ("4", "range"): 0.109 / 3,  # The paper's φ is three times the range.
    ("5", "range"): 0.114,
    ("5", "smoothness"): 0.654,
    ("5", "theta"): 5.533,
    ("6", "range"): 0.047,
    ("6", "smoothness"): 0.509,
    ("6", "theta"): 3.286,
}

# How often the criterion chose the true model, in %.
CHOICES = {"family": 100, "car": 59, "matern": 30, "matern_latent": 65}

# Hughes (2017), Tables 1 and 2: the slope's median, the median width of its interval, its mean
# squared error, coverage and type II rate in %, and the median error of the fitted probabilities.
FILTERING = {
    "logistic": (2.11, 0.97, 1.29, 0, 0, 4.93),
    "autologistic": (2.17, 1.17, 1.44, 0, 0, 4.18),
    "copcar": (2.15, 1.26, 1.36, 0, 0, 4.93),
    "car": (2.35, 5.27, 2.59, 99, 61, 3.21),
    "rsr 100": (2.01, 2.30, 1.18, 56, 2, 3.01),
    "rsr 100 adjusted": (2.01, 5.75, 3.51, 100, 91, 3.01),
    "bsf 50": (1.87, 2.08, 0.94, 63, 2, 3.07),
    "bsf 100": (1.89, 2.34, 0.96, 74, 2, 3.01),
    "bsf 200": (1.99, 2.69, 1.25, 81, 2, 2.99),
    "bsf 400": (2.25, 3.23, 1.88, 67, 20, 3.01),
}

# Prates et al., Table 2, by precisions and model: the median and the 2.5% and 97.5% points of the
# second slope's estimates, for the ICAR field, the RHZ field, and a covariate without a trend.
PROJECTION = {
    ("noisy", "spock"): ((-0.99, -1.8, -0.12), (-1.0, -1.3, -0.67), (-1.0, -1.29, -0.62)),
    ("noisy", "rhz"): ((-0.99, -1.8, -0.11), (-1.0, -1.3, -0.67), (-1.0, -1.29, -0.68)),
    ("noisy", "hh"): ((-1.02, -1.84, -0.13), (-1.0, -1.3, -0.67), (-1.0, -1.3, -0.67)),
    ("noisy", "icar"): ((-1.0, -1.76, -0.18), (-1.0, -1.46, -0.46), (-1.0, -1.29, -0.68)),
    ("noisy", "lm"): ((-0.99, -1.8, -0.12), (-1.0, -1.3, -0.67), (-1.0, -1.29, -0.68)),
    ("even", "spock"): ((-1.01, -1.74, -0.18), (-1.0, -1.14, -0.85), (-1.0, -1.15, -0.84)),
    ("even", "rhz"): ((-1.01, -1.75, -0.17), (-1.0, -1.13, -0.85), (-0.99, -1.16, -0.83)),
    ("even", "hh"): ((-1.01, -1.81, -0.2), (-1.0, -1.13, -0.85), (-1.0, -1.16, -0.83)),
    ("even", "icar"): ((-1.01, -1.63, -0.29), (-1.0, -1.48, -0.47), (-1.0, -1.14, -0.85)),
    ("even", "lm"): ((-1.01, -1.75, -0.17), (-1.0, -1.13, -0.85), (-0.99, -1.16, -0.83)),
    ("smooth", "spock"): ((-1.01, -2.68, 0.73), (-1.0, -1.14, -0.83), (-1.0, -1.23, -0.76)),
    ("smooth", "rhz"): ((-0.99, -2.68, 0.77), (-1.0, -1.13, -0.85), (-0.99, -1.26, -0.74)),
    ("smooth", "hh"): ((-0.99, -2.79, 0.76), (-1.0, -1.13, -0.85), (-1.0, -1.26, -0.73)),
    ("smooth", "icar"): ((-1.01, -2.28, 0.36), (-1.03, -2.2, 0.25), (-1.0, -1.19, -0.8)),
    ("smooth", "lm"): ((-0.99, -2.68, 0.77), (-1.0, -1.13, -0.85), (-0.99, -1.26, -0.74)),
}

# Paciorek (2007), Table 1: the coverage in %, and the mean length, of 95% intervals.
SURFACES = {
    design: dict(zip(("gcv", "pql", "spectral", "mrf", "geoadditive"), figures, strict=False))
    for design, figures in {
        "null": ((98.3, 0.088), (98.3, 0.073), (100, 0.068), (100, 0.096), (99.9, 0.081)),
        "isotropic": ((93.9, 0.133), (83.8, 0.089), (95.9, 0.131), (95.9, 0.174), (91.9, 0.109)),
        "anisotropic": ((91.4, 0.135), (78.7, 0.088), (94.7, 0.133), (95.9, 0.177), (88.4, 0.11)),
        "extrema": ((86, 0.14), (66.5, 0.082), (86, 0.13), (91.8, 0.182), (79.6, 0.107)),
        "cohort": ((91.8, 0.035), (77.9, 0.0269), (87, 0.0285), (99.9, 0.0486)),
    }.items()
}
