# Writes aliased_data.csv and aliased_answers.json: what R makes of designs that lack full rank.
set.seed(1)
n <- 240
d <- data.frame(
  a = sample(c("A", "B", "C"), n, TRUE), b = sample(c("x", "y", "z"), n, TRUE),
  x = round(rnorm(n), 2), z = round(runif(n), 2), site = sprintf("s%02d", sample(12, n, TRUE))
)
d <- d[!(d$a == "C" & d$b == "y"), ]
d$c <- ifelse(d$a == "B" & d$b == "x", "y", d$b)  # a * c lacks a cell of the baseline level too
d$twice <- 2 * d$x
d$sum <- d$x + d$z + 3
d$one <- 7
d$none <- 0
d$height <- as.integer(factor(d$site))^2  # constant within a site
d$y <- rnbinom(nrow(d), mu = exp(1.2 + 0.3 * d$x + 0.3 * (d$a == "B")), size = 4)
write.csv(d, "aliased_data.csv", row.names = FALSE)

formulas <- c(
  "y ~ a * b", "y ~ a * c", "y ~ x + twice + z", "y ~ twice + x", "y ~ sum + x + z",
  "y ~ one + x", "y ~ none + x", "y ~ 0 + one + x + z + sum", "y ~ site + height + x",
  "y ~ a * c + x + twice"
)
answer <- function(formula, fit) list(
  formula = formula, names = names(coef(fit)), coef = unname(coef(fit)),
  se = unname(sqrt(diag(vcov(fit)))), aic = AIC(fit), df = df.residual(fit)
)
tight <- glm.control(epsilon = 1e-11)
answers <- lapply(formulas, function(f) answer(f, glm(as.formula(f), poisson, d, control = tight)))
nb <- MASS::glm.nb(y ~ a * c, d, control = tight)
found <- list(poisson = answers, nb = list(aic = AIC(nb), size = nb$theta))
jsonlite::write_json(found, "aliased_answers.json", digits = 10, auto_unbox = TRUE, na = "null")
