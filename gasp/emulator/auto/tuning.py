"""Every constant of `auto`, with its reason. Judge any change with benchmarks/ablation.py."""

# Which models are tried

#: With fewer sites than this, or than so many for each input, there is too little to choose by.
LEAST_SITES, LEAST_SITES_PER_INPUT = 10, 1.5
#: Only this many inputs, those with the shortest published ranges, get a share, a warp and a shape. More
#: would slow the search, and belong to inputs that hardly matter.
RICH_INPUTS = 24
#: Each blend of kernels, and its usual log ratio of the rough rate to the smooth one.
BLENDS = {"blend_3_2": -1.0, "blend_5_2": 0.0}
#: From this skewness, an input is tried in logs and an output in shifted logs.
LEAST_SKEW = 0.5
#: That shift, as a share of the output's range.
LOG_SHIFT = 0.3
#: A floor or a ceiling is a value that this share of the runs, and at least so many, have exactly.
LIMIT_SHARE, LIMIT_RUNS = 0.1, 4
#: An output within [0, 1] is a fraction if it comes this near to 1, and that share is this near to an end.
NEAR_BOUND = 0.02
#: The gain in log posterior that noise must bring. Without it, an emulator passes through its runs.
NUGGET_GAIN = 1.0
#: The significance at which noise is taken to vary with the inputs.
UNEVEN_NOISE_SIGNIFICANCE = 0.001
#: A cliff is sought only with this many sites for each input, since fewer cannot place it.
CLIFF_SITES_PER_INPUT = 8

# Priors, on scales where 1 is a moderate change

#: The sd of a parameter that nothing is known of, and of one that should stay near a common value.
VAGUE_SD, SHRUNKEN_SD = 2.5, 0.8
#: The sd of a boundary's coefficients, in tens. It sets how wide a cliff is taken to be between the runs.
BOUNDARY_SD = 5.0

# The cost of the search

#: The gain in log posterior at which a search stops, and its most steps, unless the options say. A direction
#: or a cliff that fits exactly can gain a little for ever.
TOLERANCE, MAX_ITERATIONS = 0.02, 60
#: Below this many sites × inputs, every product model can afford a second start.
THOROUGH_BELOW = 2000
#: From this many, a search is costly, and its tolerance grows in proportion to its inputs over so many.
COSTLY_FROM, INPUTS_PER_TOLERANCE = 6000, 5
#: No further model is sought once one has a smaller cross-validated NRMSE than this.
EXACT_ENOUGH = 1e-3
#: From so many sites × inputs, a search for structure ends once each run follows from those before it to this
#: share of their sd, at some cost in digits.
NEGLIGIBLE_FROM, NEGLIGIBLE_ERROR = 20_000, 5e-5
#: A search for structure is given up once a step gains less than this share of the pace that it needs.
LEAST_PACE = 0.5
#: Product models are compared on at most so many sites, and directions and cliffs are sought among so many.
COMPARED_SITES, SEARCHED_SITES = 300, 500

# Stacking

#: Pulls the weights towards inverse-variance ones, as this many runs' worth of evidence would.
STACKING_RIDGE = 5.0
#: A candidate with less weight than this is dropped, since it would cost a prediction and blur the intervals.
LEAST_WEIGHT = 0.1
#: A direction or a cliff with a greater error than this may be an artefact of a design that lies on a shell.
ALL_BUT_EXACT = 0.02
#: The range of the candidate that reverts to the runs' mean, over the usual distance to the nearest run.
SHORT_RANGE = 0.6

# Intervals

#: With few runs, the factor on intervals is √errors · ∛(1 + SCATTER_WEIGHT · scatter · inputs / runs). The
#: size of the cross-validated `errors`, and the `scatter` of the refitted folds' predictions, are in units of
#: the model's own sd. It was set for 95% coverage on the cases of benchmarks/honesty.py.
SCATTER_WEIGHT = 80.0
#: With this many runs, that rule and the errors' own 95% quantile count equally; past it, the latter leads.
QUANTILE_RUNS = 80
#: An error counts as at most this many interval widths, so that one run cannot set every interval.
MOST_WIDTHS = 50.0
#: Beyond the runs' range, where cross-validation is blind, intervals widen by up to this share.
EXTRAPOLATION_INFLATION = 0.7

# Many outputs

#: Shared kernels are estimated from this many cells, and candidates are compared on this many.
TUNING_CELLS, JUDGING_CELLS = 128, 2048
#: Up to this many outputs are tried with separate emulators; four times as many if they are named columns.
MAX_SEPARATE = 12
#: The most principal components with emulators of their own, and the least share of variation of one.
MAX_COMPONENTS, COMPONENT_SHARE = 8, 2e-4
#: A larger field is not transformed, because indices by sampling would be slow or rough.
MAX_TRANSFORMED_CELLS = 5000

# Sweeps

#: With so many sites for each effective one, the model is chosen on this share of the latter's number.
MOST_REDUNDANCY, THINNED_SHARE = 1.5, 0.7
#: Fewer levels of an input settle no parameter, however the runs are thinned.
FEWEST_LEVELS = 4

# Many runs

#: The most sites of an exact search. Past EXACT_SITES, the pilot has half this number.
EXACT_FIT_SITES = 2000
#: The most sites that a process is conditioned on exactly, and the most entries of all their matrices.
EXACT_SITES, EXACT_ENTRIES = 4000, 5e7
#: How many of the nearest sites make a prediction otherwise. With the point itself they fill whole vectors.
NEIGHBOURS = 143
#: The gain in log posterior at which parameters stop being refined for neighbours.
REFINING_TOLERANCE = 0.5
#: The candidates are judged at this many runs.
JUDGED_RUNS = 2000
#: An error of this many times the root mean square shows a feature that the pilot missed.
SURPRISING_ERROR = 10.0
