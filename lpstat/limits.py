"""The sizes beyond which lpstat refuses at once, rather than run out of time or memory."""

#: Whole numbers are exact in floating point up to here. Bounds a count and the sample size.
MAX_COUNT = 2**53 - 1
#: Distinct values in a table, bins in a histogram, entries in a probability table.
MAX_CELLS = 5_000_000
#: Grouped or open classes in a table. Each costs tail probabilities at every step of a fit.
MAX_CLASSES = 10_000
#: Highest LP order.
MAX_ORDER = 200
#: Cells times orders: the basis is held in memory, at eight bytes an entry.
MAX_BASIS_ENTRIES = 100_000_000
#: Rows times orders in a regression, whose scores are held in memory likewise.
MAX_SCORES = 200_000_000
#: In a regression a frequency repeats its row in memory, up to this many rows in all.
MAX_EXPANDED_ROWS = 5_000_000
#: Columns of one formula's design. The information matrix and its inverse are held in full.
MAX_COEFFICIENTS = 5_000
#: Rows times columns of a design, apart from those of its largest factor, which stays sparse.
MAX_DESIGN_ENTRIES = 250_000_000
#: Bytes in a model file, and the numbers and texts in it. Several tables of `MAX_CELLS` fit.
MAX_MODEL_BYTES, MAX_MODEL_VALUES = 1_000_000_000, 50_000_000
#: JSON lists and objects in a model file, and how deeply they may lie within each other.
MAX_MODEL_CONTAINERS, MAX_MODEL_DEPTH = 100_000, 500
#: Components of a saved mixture, and distributions of every kind in a saved model.
MAX_COMPONENTS, MAX_DISTRIBUTIONS = 1_000, 2_500
#: A saved model's cells times the components of its largest mixture, which are held side by side.
MAX_MIXTURE_ENTRIES = 100_000_000
#: Terms in the tilt of a saved regression, and the values that one of them singles out.
MAX_TILT_TERMS, MAX_TILT_VALUES = 500, 1_000_000
#: Work to check a saved model, as `core/work.py` counts it: evaluations, and calls.
MAX_MODEL_EVALUATIONS, MAX_MODEL_CALLS = 20_000_000, 300_000
#: Further evaluations for each number in the file, so that a large table may take longer.
MAX_EVALUATIONS_PER_VALUE = 500
