"""The figures that Hughes (2022) reports, to stand beside ours."""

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
