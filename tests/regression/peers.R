# Prints the numbers in test_any_family.py. Run from the project's root.
suppressMessages({library(glmmTMB); library(pscl); library(VGAM)})
d <- head(read.csv("lpstat/datasets/nmes1988.csv"), 600)
d$years <- 1 + d$school / 10
d$some <- pmin(d$visits, 12)
show <- function(name, fit, numbers) cat(name, sprintf("%.7f", c(logLik(fit), numbers)), "\n")
tmb <- function(name, formula, family, data = d, ...) {
  fit <- glmmTMB(formula, data = data, family = family, ...)
  show(name, fit, c(unlist(fixef(fit)), sqrt(diag(vcov(fit)$cond))[2]))
}
timed <- visits ~ chronic + offset(log(years))
tmb("nb1", timed, nbinom1)
tmb("generalized_poisson", timed, genpois)
tmb("com_poisson", some ~ chronic, compois)
tmb("beta_binomial", cbind(some, 12 - some) ~ chronic, glmmTMB::betabinomial)
tmb("size formula", visits ~ chronic, nbinom2, dispformula = ~chronic)
tmb("inflated generalized_poisson", visits ~ chronic, genpois, ziformula = ~chronic)
tmb("hurdle_nb1", visits ~ chronic, truncated_nbinom1, ziformula = ~school)
tmb("truncated nb", timed, truncated_nbinom2, d[d$visits > 0, ])
for (dist in c("poisson", "negbin", "geometric")) {
  fit <- hurdle(visits ~ chronic | school, data = d, dist = dist)
  show(paste("hurdle", dist), fit, c(coef(fit), fit$theta))
}
fit <- glm(timed, data = d, family = MASS::negative.binomial(1), epsilon = 1e-14)
show("geometric", fit, coef(fit))
fit <- vglm(SurvS4(pmin(visits, 10), visits < 10) ~ chronic, cens.poisson, data = d, epsilon = 1e-12)
show("open class", fit, coef(fit))
print(confint(glm(visits ~ chronic, poisson, d)), digits = 8)
