# Draws formulas at random, and writes a fingerprint of R's design for each, for
# test_random_formulas.py. From the project's root: Rscript tests/regression/random_formulas.R
# The optional arguments are a seed, the number of formulas, and the folder to write to.
library(splines)
given <- c(commandArgs(TRUE), rep(NA, 3))
given <- ifelse(is.na(given[1:3]), c(1, 400, "tests/regression"), given[1:3])
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(given[1])

# The first 200 rows are fitted, and the rest are new. w, h and c have gaps.
n <- 208
gaps <- function(values) replace(values, sample(n, 12), NA)
grades <- c("low", "mid", "high")
d <- data.frame(
  x = round(rnorm(n), 2), z = round(runif(n, 1, 9), 2), w = gaps(round(runif(n, -1, 2), 2)),
  k = sample(c(1, 2, 10), n, TRUE), g = sample(c("a", "b", "c"), n, TRUE),
  h = gaps(sample(c("u", "v"), n, TRUE)), b = runif(n) < 0.5, c = gaps(runif(n) < 0.5),
  o = factor(sample(grades, n, TRUE), grades, ordered = TRUE)
)
d$z[201:202] <- c(0.5, 10)
write.csv(d, file.path(given[3], "random_formulas_data.csv"), row.names = FALSE, quote = FALSE)

# Each <kind> is replaced by one of its forms. Deep down, only the first two are used.
grammar <- list(
  column = c("x", "w", "z"),
  text = c("g", "h"),
  number = c(
    "<column>", "<column>", "k", "<number> + <number>", "<number> - <number>", "-<number>",
    "<number> * <number>", "(<number>) / z", "(<number>)^2", "2^<column>", "abs(<number>)",
    "log(z + k)", "log(z, 2)", "sqrt(z)", "sin(<number>)", "plogis(<number>)", "floor(z)",
    "k %% 3", "z %/% 2", "pmin(<number>, <number>)", "pmax(<number>, w, na.rm=TRUE)",
    "ifelse(<truth>, <number>, <number>)", "ifelse(is.na(w), 0, w)", "<column> * (<truth>)",
    "(<truth>) + (<truth>)", "<column> * !b", "as.numeric(<truth>)", "as.integer(z)",
    "as.numeric(as.character(k))", "x - mean(x)", "z / sd(z)", "x / max(z, 1)",
    "w - median(w, na.rm=TRUE)"
  ),
  truth = c(
    "b", "c", "<column> > 0.505", "<number> <= 1.2345", "<truth> & <truth>", "<truth> | <truth>",
    "!<truth>", "!(<truth>)", "xor(<truth>, <truth>)", "g == 'a'", "h != 'u'", "g < 'b'",
    "g %in% c('a', 'c')", "h %in% 'u'", "k %in% 1:2", "k == '2'", "o > 'low'", "o == 'mid'",
    "ordered(k) >= 2", "is.na(w)", "(<truth>) == (<truth>)"
  ),
  variable = c(
    rep(c("<column>", "<text>", "b", "c"), c(10, 9, 2, 1)), rep("I(<number>)", 5),
    rep("I(<truth>)", 3), "abs(b)", "I((<truth>) * (<truth>))", "pmax(b, c)", "factor(k)",
    "factor(<truth>)", "factor(g, levels=c('c', 'q', 'a', 'b'))",
    "factor(k, labels=c('p', 'p', 'q'))",
    "relevel(factor(g), ref='b')", "relevel(factor(k), 3)", "ordered(k)", "ordered(o)",
    "as.character(k)", "interaction(h, b, drop=TRUE)", "ifelse(<truth>, 'yes', 'no')",
    "ifelse(<truth>, <truth>, b)", "cut(<column>, 3)", "cut(z, c(0, 4, 6, Inf), right=FALSE)",
    "cut(w, c(-2, 0.5, 3))", "cut(x, quantile(x, 0:2 / 2), include.lowest=TRUE)", "poly(x, 2)",
    "poly(log(z), 3)", "poly(<column>, 2, raw=TRUE)", "ns(<column>, 2)", "ns(z, knots=c(3, 6))",
    "bs(<column>, df=4)", "bs(z, df=3, degree=1)", "scale(<column>, center=FALSE)",
    "scale(<column>, scale=TRUE)", "scale(<column>, TRUE, FALSE)", "scale(z, center=5)"
  ),
  terms = c(
    "<variable>", "<variable>", "<variable>", rep("<terms> + <terms>", 4), "<terms> * <terms>",
    "<variable> * <variable>", "<terms>:<terms>", "<terms> / <terms>", "<terms> %in% <terms>",
    "(<terms>) * <variable>", "(<terms>):<variable>", "(<terms> + <terms>)^2",
    "<variable> %in% (<terms>)", "<terms> + g * x - g:x", "<terms> - 1", "<terms> + -1",
    "0 + <terms>", "(0 + <terms>)", "(1 + <terms>)", "(<terms> - 1)", "<terms> - (0 + x)"
  ),
  side = c("<terms>", "<terms> + <terms>", "<terms> + <terms>", "<terms> + offset(<number>)")
)
drawn <- function(kind, depth = 0) {
  forms <- grammar[[kind]]
  is_deep <- depth > c(terms = 2, number = 5, truth = 5)[kind]
  text <- sample(if (isTRUE(is_deep)) forms[1:2] else forms, 1)
  while (length(found <- regmatches(text, regexpr("<[a-z]+>", text)))) {
    text <- sub(found, drawn(gsub("[<>]", "", found), depth + 1), text, fixed = TRUE)
  }
  text
}

# Each number is a sum with fixed weights. `columns` does not depend on their order, and `fitted`
# and `new`, from a regression on the design, depend only on its span.
# `differs` names a difference that the manual lists. R is then asked for what the manual promises.
fingerprint <- function(side) {
  differs <- ""
  model <- terms(as.formula(paste("~", side)))
  variables <- sapply(as.list(attr(model, "variables"))[-1], deparse1)
  kept <- c(attr(model, "term.labels"), variables[attr(model, "offset")])
  simpler <- terms(reformulate(kept, intercept = attr(model, "intercept")))
  if (nrow(model.frame(simpler, d)) > nrow(model.frame(model, d))) {
    differs <- "gaps in a variable that is taken away"
    model <- simpler
  }
  frame <- model.frame(model, d[1:200, ], drop.unused.levels = TRUE)
  X <- model.matrix(terms(frame), frame)
  factors <- Filter(Negate(is.numeric), frame)
  indicators <- lapply(factors, \(f) contrasts(if (is.logical(f)) f else factor(f), FALSE))
  full <- if (length(factors)) model.matrix(terms(frame), frame, indicators) else X
  if (qr(full)$rank > qr(X)$rank) {
    differs <- "a margin that is absent"
    X <- full
  }
  stopifnot(ncol(X) > 0, ncol(X) <= 40, all(is.finite(X)))
  rows <- as.numeric(rownames(X))
  fit <- lm.fit(X, sin(rows))
  stopifnot(kappa(X[, !is.na(fit$coefficients), drop = FALSE], exact = TRUE) < 1e6)
  new <- NA
  # R computes a summary, and the breaks of cut(x, 3), afresh on the new rows.
  if (fit$rank == ncol(X) && !grepl("mean|sd|median|quantile|max\\(z, 1|cut\\(., 3", side)) try({
    later <- model.frame(terms(frame), d[201:n, ], xlev = .getXlevels(terms(frame), frame))
    predicted <- model.matrix(terms(frame), later, attr(X, "contrasts")) %*% fit$coefficients
    new <- sum(cos(as.numeric(rownames(later))) * predicted)
  }, silent = TRUE)
  numbers <- c(
    rows = sum(rows), width = ncol(X), rank = fit$rank, columns = sum(asinh(cos(rows) %*% X)),
    fitted = sum(cos(rows) * fit$fitted.values), offset = sum(cos(rows) * model.offset(frame)),
    new = new
  )
  data.frame(side, differs, t(signif(numbers, 7)))
}
found <- list()
while (length(found) < as.numeric(given[2])) {
  side <- drawn("side")
  if (nchar(side) > 110) next
  found[[side]] <- tryCatch(suppressWarnings(fingerprint(side)), error = \(e) NULL)
}
write.csv(do.call(rbind, found), file.path(given[3], "random_formulas.csv"), row.names = FALSE)
