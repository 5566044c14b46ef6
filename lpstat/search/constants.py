"""Every constant that decides an answer of the search, with the reason for its value.

Penalties are in units of log-likelihood. Constants that only bound the work or guard against
rounding stand beside the code that they serve.
"""

# The causes. These were chosen on planted causes and on the listed real columns and regressions.

#: A departure is fitted only if its z-score reaches this. No penalty is below 2, which is a z of 2.
PROMISING = 1.7
#: In standard errors: what a sentence must be able to show.
CLEAR = 2.0
#: A limit or a spike needs this many observations. With k of them on the largest value, the next
#: value has been missed by chance about once in 2^k samples.
SEVERAL = 6
#: A limit is beyond doubt if the next value would hold this many, had the counts gone on.
EVIDENT = 12
#: Below this coefficient of variation, counts have a bell's shape, and so can be skewed. Above it
#: they fall away to one side, and the same change is one of that tail.
BELL = 0.5
#: A departure that joins another must gain this much for each observation. It is a Cohen's w of
#: 0.014, which matters to no one, though a huge sample can show it.
SLIGHTEST = 1e-4
#: If the test has rejected and no departure earns its penalty, this share of one parameter's
#: penalty is waived.
WAIVED = 2 / 3
#: What is added to the penalty of a vague explanation, which can imitate others.
VAGUE = 1.5
#: Each further column of one term. That lies between AIC and BIC, since no column is picked out.
COLUMN = 1.25
#: A spike differs from its neighbours by at least this factor.
SHARP = 1.25
#: Ashman's D, the distance between two groups in standard deviations. Equal groups show as two
#: from 2 on, and the smaller of unequal ones at least as a shoulder from here on.
APART = 2.6
#: The least share of either of two groups.
SMALLEST_GROUP = 0.08
#: There are at most this many outliers, unless they repeat as a code does, up to this share.
FEW, CODE_SHARE = 5, 0.2
#: An outlier's log probability is this many times that of any other observation.
WILDER = 1.5
#: A long tail is the reason for the extra spread too, if it gains this much for each observation
#: over a negative binomial.
WILD_TAIL = 0.03
#: A remedy must win back this share of what its cause explains.
ENOUGH = 0.5
