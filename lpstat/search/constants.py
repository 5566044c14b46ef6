"""Every constant that decides an answer of the search, with the reason for its value.

Penalties are in units of log-likelihood. Constants that only bound the work or guard against
rounding stand beside the code that they serve.
"""

# The causes. These were chosen on planted causes and on the listed real columns and regressions.

#: A departure is fitted only if its z-score reaches this. No penalty is below 2, which is a z of 2.
PROMISING = 1.7
#: A difference of this many standard errors is clear enough to state.
CLEAR = 2.0
#: In standard errors: a misfit that a reader of the table would expect to see mentioned.
BEYOND_DOUBT = 3.0
#: A limit or a spike needs this many observations. With k of them on the largest value, the next
#: value has been missed by chance about once in 2^k samples.
SEVERAL = 6
#: A limit is beyond doubt if the next value would hold this many, had the counts gone on.
EVIDENT = 12
#: Below this coefficient of variation, counts have a bell's shape, as a gamma distribution has
#: from a shape of 2 on, and so can be skewed. Above it, the same change is one of the upper tail.
BELL = 0.7
#: A departure that joins another must gain this much for each observation. It is a Cohen's w of
#: 0.014, which matters to no one, though a huge sample can show it.
SLIGHTEST = 1e-4
#: A later cause with less than this share of the misfit is not named.
SLIGHT = 0.03
#: What is added to the penalty of a vague explanation, which can imitate others.
VAGUE = 1.5
#: Each further column of one term. It is AIC's penalty, since no column is picked out.
COLUMN = 1.0
#: A spike is beyond doubt if it is this many times as common as either neighbour.
TALL = 3.0
#: A spike differs from its neighbours by at least this factor.
SHARP = 1.25
#: Ashman's D, the distance between two groups in standard deviations. Equal groups show as two
#: from 2 on, and the smaller of unequal ones at least as a shoulder from here on.
APART = 3.2
#: The least share of either of two groups. A smaller one is a long tail by another name.
SMALLEST_GROUP = 0.12
#: There are at most this many outliers, unless they repeat as a code does, up to this share.
FEW, CODE_SHARE = 5, 0.2
#: Outliers can be beyond doubt if they are this many times as large as any other value:
#: single ones, and a code that is repeated.
FAR, FAR_CODE = 5.0, 3.0
#: An outlier's log probability is this many times that of any other observation.
WILDER = 1.5
#: A remedy must win back this share of what its cause explains.
ENOUGH = 0.5

# What is named, and which remedies are shown.

#: The misfit that the causes leave is named "shape" if it is this share of the whole, after paying
#: for this many parameters.
LEFTOVER_SHARE, LEFTOVER_PARAMETERS = 0.1, 3
#: A count shows its cause if it is this many standard errors from what the null expects.
SHOWN = 1.5
#: A remedy may fall short of `ENOUGH` by this much AIC, which a cause can gain by chance.
AIC_LEEWAY = 8
#: Causes or a model that gain this much are told of, even if the test does not reject.
OVERLOOKED = 10.0
#: A table of up to this many values, all in tens or hundreds, is taken as rounded and not repeated.
SHORT_TABLE = 10

# Tails, skewness and two groups.

#: A tail holds at most this share of the observations. More would be the body.
TAIL_SHARE = 0.2
#: Added to the count that a tail expects, so that one far value does not outweigh many nearer ones.
TAIL_ALLOWANCE = 0.4
#: A distribution has a lower tail if its least value has less than this chance.
OPEN_BELOW = 0.05
#: A regression counts as bell-shaped if more than this share of its rows are.
BELL_SHARE = 0.3
#: Added to the penalty of a smooth change of shape, so that extra zeros win a near tie.
SHAPE_PENALTY = 1
#: The greatest ratio of two groups' standard deviations. A narrower group is only a peak.
MOST_UNEQUAL = 4.0

# Outliers, spikes, limits and zeros.

#: A row is tried as an outlier if it is at least this many times as far out as the next.
SUSPECT_GAP = 2.0
#: An outlier's penalty takes its value as drawn from a range this wide, on the scale of a log.
OUTLIER_RANGE = 3.0
#: Hill's estimate of a power tail's index uses this many of the largest values. Such a tail leaves
#: a gap of the second number times that estimate in 1 sample in 400.
HILL_VALUES, UNLIKELY_GAP = 10, 6.0
#: An outlier must be significant at this level, after Bonferroni's correction for all the rows.
OUTLIER_LEVEL = 0.05
#: A spike is compared with this many values on each side, over which a shape changes little.
NEIGHBOURS = 3
#: What a spike must gain over its neighbours, besides the penalty for its place. It is a z of 2.8.
SPIKE_GAIN = 4
#: In the raw frequencies, a spike must differ from the two values beside it by this z-score.
SPIKE_Z = 3
#: A ceiling up to this value may be called the end of a scale, since ratings seldom go higher.
LONGEST_SCALE = 10
#: For a stable fit, each column of a formula for the zeros needs this many zeros and other values.
ZEROS_PER_COLUMN = 4

# The spread, and trends along a covariate.

#: Below this slope, predictions "run the wrong way". Useless ones have a slope near 0, on either
#: side.
BACKWARDS = -0.2
#: Predicted means within this share of the greatest are on a cap.
ON_CAP = 1e-3
#: More than this share of those rows' counts must pass the cap. If it were their mean, half would.
ABOVE_CAP = 0.9
#: A spline's degrees of freedom: enough for two bends, and few enough to report.
SPLINE_DF = 4
#: A covariate with up to this many values is tried as a factor, since they are too few for a
#: spline.
MOST_LEVELS = 5
#: A logarithm is tried if a covariate's values span this ratio. Otherwise it is nearly a line.
LOG_RANGE = 4.0
#: A change of the variance by less than this factor is called a wrong shape, and not a wrong
#: spread.
SAME_VARIANCE = 1.03
#: Added to the penalty of a spread that no family describes, so that a named family wins a near
#: tie.
UNNAMED_PENALTY = 0.5
#: Taken off the penalty for freeing a held parameter, so that it wins a tie with another family.
FREED_BONUS = 0.1

# The recommendation. These were chosen on held-out values of the listed real columns and of the
# tuning regressions, and on simulated samples from plain families.

#: A family with a guessed number of trials is plain only if the mean is this share of them.
NEAR_TRIALS = 0.1
#: A model that ignores a floor or the zeros, or has a zero part for no cause, is reported only if
#: it leads the others by this share of the gain, or by 1 in 100 observations.
UNEXPLAINED_PART = 0.25
#: The best of many candidates is partly lucky. So each pays this for each step of unfamiliarity,
#: for each parameter beyond the main one, and for each further formula.
RANK_PENALTY, PART_PENALTY, FORMULA_PENALTY = 2.5, 1.0, 3.0
#: Stacking is drawn towards prior weights, which count as `PRIOR_ROWS` observations. They grow with
#: each candidate's log score times `TEMPER`, which is below 1 so that one seldom takes all.
TEMPER, PRIOR_ROWS = 0.25, 20.0
#: The average must lead a textbook family by this, or that family is returned plain. For one
#: sample, the margin is 0 up to `PLAIN_ROWS` observations, and then grows to `MARGIN`. A family
#: with a zero part or a third parameter can be plain only with twice that many observations.
MARGIN, PLAIN_ROWS = 2.0, 150
#: Below `FEW_ROWS` rows, a family often leads by luck, and a tail that is too short costs most.
#: The NB or beta-binomial then keeps a weight of `RESERVED_ROWS` / n in any average.
FEW_ROWS, RESERVED_ROWS = 100, 10
#: A family's excess kurtosis over n is the part of its variance's squared relative error that
#: comes from the tail. Beyond this, one sample cannot vouch for that tail, and it is not plain.
MOST_KURTOSIS = 0.2
#: The prior deviations of the first LP term, which are averaged. Order j gets 1 / j^LP_DECAY of it.
LP_DEVIATIONS, LP_DECAY = (0.0, 0.07, 0.2, 0.6), 0.6
#: The prior deviation of a cause's term. It keeps a limit soft. The second is for the other steps
#: of heaping that go with the one that was named.
NAMED_DEVIATION, KINDRED_DEVIATION = 2.0, 1.0
#: The widths of the kernels that may smooth one sample's frequencies, on the scale of a log.
KERNEL_WIDTHS = (0.02, 0.06, 0.15, 0.3)
#: In observations: the weight of a slowly falling safety net, and what a plain family keeps for
#: values that it rules out. The second costs a true family a tenth of a nat in any sample.
SAFETY_NET, RESERVE = 0.3, 0.1
#: Where the dispersion also sets the mean, one far row could get a mean beyond all the others'
#: together. So its formula is held level in this share of the rows at either end.
TRIM = 0.025
#: Another power of the exposure must be this many standard errors from 1, and this far. Both are
#: strict, since an exposure is often correlated with something that the formula lacks.
POWER_ERRORS, POWER_GAP = 5.0, 0.25
#: The simplest family gets no formula for the zeros if it trails the best by this log score.
FAR_BEHIND = 10.0
#: A further formula is tried on designs up to this wide, with this many rows for each column.
WIDEST_FORMULA, ROWS_PER_COLUMN = 64, 6
#: If rows were set apart, the main predictor may pass its fitted range by that range, or at least
#: by this. So a row with wild covariates gets a finite mean.
LEAST_LEEWAY = 3.0
#: An outlier may come again, or be one of a kind. So this much of each observed one is spread over
#: the values around it.
OUTLIER_DISCOUNT = 0.5
#: Prior deviations of an effect on a typical row's predictor. In order, they are for slopes that
#: are nearly free, for an intercept, for the part of a further formula that follows the mean, and
#: for slopes before the data have had a say.
WIDE_DEVIATION, LEVEL_DEVIATION, IN_STEP_DEVIATION, USUAL_DEVIATION = 2.0, 10.0, 0.7, 0.15
#: The number of LP terms in the tilt. Finer detail is left to the causes' own terms.
LP_ORDERS = 8
#: A row goes without an LP term whose kurtosis there is higher, as it would rest on rare values.
MOST_TERM_KURTOSIS = 30.0
#: A regression's average has at most this many members, none with less weight. Each slows it down.
MOST_MEMBERS, LEAST_WEIGHT = 4, 0.04
#: A family whose variance is this many times that of the counts keeps no reserve of weight.
TOO_WIDE = 16.0
#: In parameters: the penalty for an end that was read off the data, which always end somewhere, and
#: for lacking a zero part where the zeros are a cause.
GUESSED_END, NO_ZERO_PART = 1.5, 2
#: The weight that `RESERVED_ROWS` gives is at most this, so that the data can still outvote it.
MOST_RESERVED = 0.4
#: Far from the data, a tail falls with this power: the heaviest whole one that leaves a variance.
TAIL_POWER = 3.0
#: Added to the range of counts, or of bins, so that a few close values do not make all others far.
COUNT_MARGIN, BIN_MARGIN = 10, 2
