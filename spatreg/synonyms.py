"""What other packages call the choices that spatreg offers, for the hints in its errors.

The names are those of R's glm, INLA, glmmTMB, mgcv, CARBayes, spmodel, gstat and statsmodels,
among others. They are matched without regard to case or punctuation.
"""

_FAMILIES = {
    "gaussian": "normal gauss linear lm ols",
    "poisson": "pois xpoisson",
    "binomial": "bernoulli binary logistic binom",
    "negbinomial": "nbinomial nbinom2 nbinom nb nb2 negbin negbinom negative_binomial glm_nb",
    "quasipoisson": "quasi overdispersed_poisson",
    "beta": "betar beta_family betareg",
    "betabinomial": "betabinom",
    "zip": "zeroinflatedpoisson1 zero_inflated_poisson zipoisson",
    "zinb": "zeroinflatednbinomial1 zero_inflated_negbinomial zero_inflated_negative_binomial "
    "ZeroInflatedNegativeBinomialP zinbinom2",
    "ordinal": "ocat pom cumulative polr clm ordered OrderedModel",
    "gamma_poisson": "poisson_gamma",
}
_LINKS = {
    "logit": "logistic",
    "cloglog": "complementary_log_log",
    "inverse": "inverse_power reciprocal",
}
_STRUCTURES = {
    "icar": "besag iar intrinsic intrinsic_car mrf car_normal",
    "car": "proper_car pcar car_proper escar",
    "leroux": "besagproper besagproper2 CARleroux S.CARleroux lcar",
    "sar": "errorsar errorsarlm sem simultaneous",
    "bym": "CARbym S.CARbym convolution",
    "exponential": "exp corExp",
    "squared_exponential": "gaussian gau gauss corGaus rbf exp_quad sqexp",
    "spherical": "sph corSpher",
    "powered_exponential": "pexponential exc exclass stable powexp power_exponential",
    "matern": "mat ste spde matern2d corMatern matérn",
}
_METHODS = {
    "laplace": "inla",
    "mcmc": "bayes bayesian hmc nuts gibbs stan",
    "bayes": "mcmc bayesian exchange",
    "ml": "mle maximum_likelihood",
    "mcml": "ml mle mcmle maximum_likelihood",
    "reml": "fREML restricted",
    "gcv": "GCV.Cp ubre",
    "pql": "glmmPQL",
    "pl": "pseudolikelihood mple",
    "cml": "composite pairwise",
    "dt": "distributional_transform",
    "ce": "continuous_extension",
}
_OTHERS = {
    "raise": "fail na.fail error",
    "drop": "omit na.omit na.exclude",
    "sandwich": "robust godambe",
    "bootstrap": "boot",
    "exact": "none dense",
    "vecchia": "nngp",
    "thin_plate": "tp tps tprs",
    "spectral": "fourier fft",
    "knots": "geoadditive",
    "mrf": "rw2d",
    "neural": "nnet",
    "knn": "nearest knearneigh",
    "delaunay": "tri2nb triangulation voronoi",
    "stepwise": "step forward",
    "dependence": "moran ME SpatialFiltering",
    "greater": "larger positive",
    "less": "smaller negative",
    "union": "or either",
    "intersection": "and both mutual",
}

SYNONYMS = {
    ours: theirs.split()
    for ours, theirs in (_FAMILIES | _LINKS | _STRUCTURES | _METHODS | _OTHERS).items()
}
