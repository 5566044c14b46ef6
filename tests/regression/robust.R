# Writes robust_answers.json: R's robust errors, survey estimates and tests of terms.
# Run it in this folder. It needs sandwich, survey, MASS, pscl and jsonlite.
suppressMessages({library(sandwich); library(survey); library(jsonlite)})
epil <- transform(read.csv("epil.csv"), subject = rep(1:59, each = 4), period = 1:4)
belts <- read.csv("seatbelts.csv")
breaks <- read.csv("warpbreaks.csv", stringsAsFactors = TRUE)
tight <- glm.control(epsilon = 1e-11, maxit = 100)
se <- function(v) unname(sqrt(diag(v)))
out <- list()

fit <- glm(y ~ lbase + lage + V4, poisson, epil, control = tight)
out$table <- unname(coef(summary(fit)))
out$vcov <- unname(vcov(fit))
out$HC0 <- se(vcovHC(fit, type = "HC0"))
out$HC1 <- se(vcovHC(fit, type = "HC1"))
out$cluster <- se(vcovCL(fit, cluster = ~subject, type = "HC1"))
out$panel <- se(vcovPL(fit, cluster = ~subject, order.by = ~period, lag = 1, aggregate = FALSE, adjust = FALSE))
new <- data.frame(lbase = c(-1, 0, 2), lage = c(0, 0.3, -0.2), V4 = c(0, 1, 0))
link <- predict(fit, new, se.fit = TRUE)
out$interval <- unname(exp(link$fit + outer(link$se.fit, qnorm(c(0.5, 0.05, 0.95)))))

series <- glm(DriversKilled ~ law + PetrolPrice, poisson, belts, control = tight)
out$HAC <- se(NeweyWest(series, lag = 4, prewhite = FALSE))
out$HAC12 <- se(NeweyWest(series, lag = 12, prewhite = FALSE))

# The weights depend on the counts. A weight of 0 leaves its row, or its patient, in the design.
epil$w <- 1 + (epil$y %% 5) + epil$subject / 10
epil$w0 <- epil$w * (epil$subject %% 7 != 0)
epil$any <- as.numeric(epil$y > 4)
survey <- function(formula, family, ids, weights) {
  fit <- svyglm(formula, svydesign(ids = ids, weights = weights, data = epil), family = family, control = tight)
  unname(coef(suppressWarnings(summary(fit))))
}
out$survey <- survey(y ~ lbase + lage + V4, quasipoisson, ~1, ~w)
out$survey_cluster <- survey(y ~ lbase + lage + V4, quasipoisson, ~subject, ~w)
out$survey_zeros <- survey(y ~ lbase + lage + V4, quasipoisson, ~subject, ~w0)
out$survey_binary <- survey(any ~ lbase + V4, quasibinomial, ~subject, ~w)
design <- svydesign(ids = ~subject, weights = ~w, data = epil)
term <- regTermTest(svyglm(y ~ lbase + factor(period), design, family = quasipoisson, control = tight), ~factor(period))
out$survey_term <- c(term$df, term$Ftest * term$df, term$p)

dropped <- function(fit) unname(as.matrix(drop1(fit, test = "LRT")[-1, c("Df", "AIC", "LRT", "Pr(>Chi)")]))
out$drop_additive <- dropped(glm(breaks ~ wool + tension, poisson, breaks, control = tight))
out$drop_crossed <- dropped(glm(breaks ~ wool * tension, poisson, breaks, control = tight))
gap <- subset(breaks, !(wool == "A" & tension == "M"))
out$drop_empty_cell <- dropped(glm(breaks ~ wool * tension, poisson, gap, control = tight))
writeLines(toJSON(out, digits = 12, pretty = TRUE), "robust_answers.json")
