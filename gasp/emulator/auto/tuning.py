"""Every constant by which `auto` chooses. Judge any change with benchmarks/ablation.py."""

# Which rivals are tried

#: With fewer sites than this, or than so many for each input, only the published model is fitted.
LEAST_SITES, LEAST_SITES_PER_INPUT = 10, 1.5
#: Only this many inputs, those with the shortest published ranges, get a share, a warp and a shape.
RICH_INPUTS = 24
#: Each blend of kernels, and its usual log ratio of the rough rate to the smooth one.
BLENDS = {"blend_3_2": -1.0, "blend_5_2": 0.0}
#: An output of one sign is tried in logs and square roots if it spans this ratio.
LOG_OUTPUT_RATIO = 1.2
#: If it spans this ratio, it is tried in shifted logs as well.
MANY_DECADES = 1e4
#: Any other output is tried in shifted logs if its skewness reaches this.
LEAST_SKEW = 0.5
#: The shifts tried, as shares of the output's range. The one that leaves the least skew is kept.
LOG_SHIFTS = (0.1, 0.3, 1.0)
#: A floor or a ceiling is a value that this share of the runs, and at least so many, have exactly.
LIMIT_SHARE, LIMIT_RUNS = 0.1, 4
#: An output within [0, 1] is a fraction if it comes this near to 1, and that share is this near to an end.
NEAR_BOUND = 0.02
#: The least number of runs off a limit that a process is fitted to, and how often it is fitted.
CENSORED_LEAST_RUNS, CENSORED_ROUNDS = 6, 2
#: Noise that varies is tried if so many sites have repeats, and Bartlett's test has this significance.
UNEVEN_NOISE_SITES, UNEVEN_NOISE_SIGNIFICANCE = 10, 0.01
#: A transformed rival this far below the best log posterior is not also tried with the other kind of noise.
HOPELESS_TRANSFORM = 5

# Priors of the kernel's added parameters: the sd about their common mean, and that mean's own sd

#: Of each input's log ratio of rough to smooth rate.
SHAPE_PRIOR = (1.0, 1.5)
#: Of each input's logit share, which is low for an input that acts additively.
SHARE_PRIOR = (2.5, 2.0)
#: Of each input's warp, about none.
WARP_SD = 0.8

# Priors of the radial kernel

#: The sd of the log rates about their common mean: for inputs that all matter a little, and for a few
#: that matter.
SHRUNKEN_RATE_SD, SPARSE_RATE_SD = 0.7, 2.0
#: The sd of that common mean.
COMMON_RATE_SD = 2.0
#: The mean and sd of the logit of roughness, of the log weight of the linear part, and of the regimes' log
#: contrast.
ROUGHNESS_PRIOR, LINEAR_PRIOR, CONTRAST_PRIOR = (0.0, 3.0), (0.0, 2.0), (-2.0, 3.0)
#: The usual length of a direction, in inverse ranges.
DIRECTION_SD = 3.0
#: The sd of a boundary's coefficients, in tens. It sets how wide a cliff is taken to be between the runs.
BOUNDARY_SD = 5.0

# The search

#: The gain in log posterior at which a rival's search stops, and its most steps, unless the options say.
TOLERANCE, MAX_ITERATIONS = 0.02, 200
#: Below this many sites × inputs, every rival can afford a second start.
THOROUGH_BELOW = 2000
#: With over 1.5 times this many sites, rivals are compared on this many, and only the best are refined.
COMPARED_SITES = 300
#: From this many sites × inputs a search is costly, and ends once its model is EXACT_ENOUGH.
COSTLY_FROM = 6000
#: A costly search's tolerance is multiplied by its inputs over this many, since each moves the optimum.
INPUTS_PER_TOLERANCE = 5
#: The runner-up is refined too if its log posterior is within this of the best.
REFINED_WITHIN = 10
#: The gain in log posterior that a nugget must bring; one that gains less only repeats the rival without.
NUGGET_GAIN = 0.1

# Kernels that are no product

#: None is sought once a model has a smaller cross-validated NRMSE than this.
EXACT_ENOUGH = 1e-3
#: Directions and cliffs are sought among at most this many sites.
SEARCHED_SITES = 500
#: The most steps of one search; a direction or a cliff that fits exactly can gain a little for ever.
RADIAL_ITERATIONS = 60
#: No further direction is sought once each run follows from those before it to this share of the output's sd.
NEGLIGIBLE_ERROR = 5e-5
#: From this many sites × inputs, a search for directions or a cliff ends there too, at some cost in digits.
NEGLIGIBLE_FROM = 20_000
#: Such a search is given up once a step gains less than this share of the pace that it needs to contend.
LEAST_PACE = 0.5
#: A model follows the product rivals in having noise, or none, unless that costs it this much log posterior.
NEEDLESS_NUGGET = 2.0
#: The most learnt directions.
MOST_DIRECTIONS = 3
#: The log evidence by which directions, and a cliff, must beat the plain radial kernel to be cross-validated.
DIRECTION_EVIDENCE, CLIFF_EVIDENCE = 0.0, 5.0
#: The plain radial kernel is dropped if one of those beats it by this much.
OUTCLASSED = 30.0
#: A cliff is sought only with this many sites for each input.
CLIFF_SITES_PER_INPUT = 8
#: A contender is not cross-validated if its quick leave-one-out error is this many times the rivals'
#: honest one.
HOPELESS_ERROR = 1.1
#: Nor is it if that is this many times their quick one.
HOPELESS_QUICK_ERROR = 3.5

#: Where the runs lie on a shell, directions and cliffs with a greater NRMSE than this share at most this
#: weight.
ALL_BUT_EXACT, OBLIQUE_WEIGHT_ON_A_SHELL = 0.02, 0.55

# Averaging and stacking

#: Rivals' weights follow exp(log posterior / TEMPERATURE); above 1, it hedges against an overfitted mode.
TEMPERATURE = 1.5
#: The most rivals in an average, and the least weight of one. Each costs a prediction.
MAX_MEMBERS, LEAST_RIVAL_WEIGHT = 3, 0.05
#: Pulls stacking weights towards inverse-variance ones, as this many runs' worth of evidence would.
STACKING_RIDGE = 4.5
#: A contender is dropped if its usual error is this many times that of one whose RMSE is this close to
#: the least.
OUTCLASSED_ERROR, CLOSE_ERROR = 5.0, 1.5
#: A contender with less weight than this is dropped from the stack.
LEAST_STACKED_WEIGHT = 0.1
#: Where every contender's cross-validated NRMSE exceeds this, one that reverts to the runs' mean joins them.
NO_BETTER_THAN_MEAN = 0.9
#: That contender's range, as a share of the usual distance from a new point to the nearest run.
CAUTIOUS_RANGE = 0.6
#: Its greatest weight. With few runs, cross-validation often thinks too little of the other contenders.
CAUTIOUS_WEIGHT = 0.35

# Intervals

#: With few runs the factor on intervals is BASE · errors^ERROR_POWER · (FLOOR + scatter)^SCATTER_POWER, where
#: `errors` is the size of the cross-validated errors and `scatter` that of the refitted folds' predictions,
#: each in units of the model's own sd. Set for the best interval score in benchmarks/honesty.py.
FACTOR_BASE, ERROR_POWER, SCATTER_FLOOR, SCATTER_POWER = 1.95, 0.55, 0.16, 0.35
#: With this many runs, that rule and the errors' own 95% quantile count equally; past it, the latter leads.
QUANTILE_RUNS = 150
#: That rule was set on this many runs for each input, and more. With fewer, intervals widen in proportion.
RUNS_PER_INPUT = 3
#: Intervals shrink to no less than this share of the model's own.
LEAST_FACTOR = 0.3
#: They grow only until the usual sd is this many times the output's own.
WIDEST_SD = 1.5
#: An error counts as at most this many interval widths, so that one run cannot set every interval.
MAX_RATIO = 50.0
#: Beyond the runs' range, where cross-validation is blind, intervals widen by up to this share.
EXTRAPOLATION_INFLATION = 0.7

# Many outputs

#: Shared kernels are estimated from this many cells, and contenders are compared on this many.
TUNING_CELLS, JUDGING_CELLS = 128, 2048
#: Up to this many outputs are tried with separate emulators; four times as many if they are named columns.
MAX_SEPARATE = 12
#: With fewer sites, outputs for which the published model won are not tried in any other arrangement.
LEAST_SITES_TO_ARRANGE = 20
#: The most principal components with emulators of their own, and the least share of variation of one.
MAX_COMPONENTS, COMPONENT_SHARE = 8, 2e-4
#: A larger field is not transformed, because indices by sampling would be slow or rough.
MAX_TRANSFORMED_CELLS = 5000
#: A field is transformed if that leaves at most this share of the published model's squared error.
FIELD_TRANSFORM_GAIN = 0.8

# Sweeps

#: With so many sites for each that tells something, the model is chosen on this share of the latter's number.
MOST_REDUNDANCY, TELLING_SHARE = 1.5, 0.7
#: Such a model errs on the wide side, so its intervals regain only this power of the spread that they lose.
LOST_SPREAD_POWER = 0.5

# Many runs

#: With more sites than this, the model is chosen on a pilot subset of this many, or else of so many.
EXACT_FIT_SITES, PILOT_SITES = 2000, 1000
#: The most sites that a process is conditioned on exactly, and the most entries of all their matrices.
EXACT_SITES, EXACT_ENTRIES = 4000, 5e7
#: How many of the nearest sites make a prediction otherwise. With the point itself they fill whole vectors.
NEIGHBOURS = 143
#: The gain in log posterior at which parameters stop being refined for neighbours, and the most steps.
REFINING_TOLERANCE, REFINING_ITERATIONS = 0.5, 20
#: The contenders are judged at this many runs.
JUDGED_RUNS = 2000
#: An exact fit is not made if, from the small pilot, it has this many times the neighbours' error.
HOPELESS_SUBSET = 1.2
#: Nearest runs are ruled out if, between so many levels of an input, they have this many times the pilot's
#: error. Sweeps of fewer levels are not thinned either.
FEWEST_LEVELS, LOST_ERROR = 4, 2.0
#: An error of this many times the root mean square shows a feature that the pilot missed.
SURPRISING_ERROR = 10.0
