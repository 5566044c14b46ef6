# Held-out log probabilities from mgcv's smooth negative binomial, for regression_peers.py.
# Usage: Rscript regression_peers.R DATA.csv FORMULA. The column .fold says when a row is held out.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
formula <- as.formula(arguments[2])
y <- data[[all.vars(formula)[1]]]
scores <- numeric(nrow(data))
for (fold in unique(data$.fold)) {
  out <- data$.fold == fold
  fit <- gam(formula, family = nb(), data = data[!out, ], method = "REML", drop.unused.levels = FALSE)
  mu <- predict(fit, data[out, ], type = "response")
  scores[out] <- dnbinom(y[out], size = fit$family$getTheta(TRUE), mu = mu, log = TRUE)
}
cat(scores, sep = "\n")
