# Writes the data and R's answers for test_r_formulas.py. Run from the project's root.
suppressMessages({library(splines); library(pscl)})
set.seed(1)
n <- 156
d <- data.frame(
  x = round(rnorm(n), 2), z = round(runif(n, 1, 9), 2), g = sample(c("a", "b", "c"), n, TRUE),
  month = sample(1:12, n, TRUE), k = sample(4:20, n, TRUE), wet = runif(n) < 0.4,
  body.mass = round(runif(n, 1, 3), 2), class = sample(c("u", "v"), n, TRUE),
  exp = sample(-3:3, n, TRUE), income = sample(1e5:9e5, n)
)
d$yield <- d$n.eggs <- d$y <- rpois(n, exp(0.8 + 0.4 * d$x + 0.1 * d$z)) * (runif(n) > 0.2)
d$hits <- rbinom(n, d$k, plogis(0.5 * d$x))
d$z[151:152] <- c(0.5, 10)  # the last six rows are new, and these lie beyond the fitted ones
write.csv(d, "tests/regression/r_formulas_data.csv", row.names = FALSE, quote = FALSE)
old <- d[1:150, ]
new <- d[151:156, ]

answer <- function(text, null = "poisson", alike = TRUE, columns = names(d)) {
  formula <- as.formula(text)
  fit <- if (null == "zip") {
    zeroinfl(formula, old[columns], reltol = 1e-15)
  } else {
    glm(formula, null, old[columns], epsilon = 1e-13)
  }
  listed <- function(values) paste(sprintf("%.9g", values), collapse = " ")
  data.frame(
    formula = text, null = null, llf = listed(logLik(fit)), fitted = listed(fitted(fit)[1:4]),
    new = listed(suppressWarnings(predict(fit, new, type = "response"))),
    coef = if (alike) listed(sort(coef(fit))) else "",
    columns = if (missing(columns)) "" else paste(columns, collapse = " ")
  )
}
terms <- c(
  "x + I(x^2)", "I(month^2) + I(k^-1) + I(-x^2) + I(2^-x^2)", "I(income^4 / 1e23)", "x^2 # + z",
  "(x + z + g)^2", "(x + z + wet)^3 - x:z", "g / x", "g + x %in% g", "g * class - 1",
  "poly(z, 3)", "poly(income, degree = 4)", "poly(x, 2, raw = TRUE)", "poly(x, 2, raw = T) * g",
  "poly(z)", "ns(z, 4)", "splines::ns(z, df = 1)", "ns(log(z), df = 3):wet",
  "ns(z, knots = c(3, 6), Boundary.knots = c(2, 8))", "ns(z, df = 3, Boundary.knots = c(2, 8))",
  "0 + ns(z, 4, intercept = TRUE)", "bs(z)", "bs(z, df = 5)", "bs(z, 4, degree = 2)",
  "bs(z, knots = seq(3, 7, by = 2), degree = 1)", "bs(z, df = 5, Boundary.knots = c(2, 8))",
  "bs(z, df = 5, intercept = TRUE) - 1", "factor(month)", "as.factor(month) + x",
  "factor(g, levels = c('c', 'a', 'z', 'b'))", "factor(wet, labels = c('dry', 'wet'))",
  "factor(month > 6)", "ordered(g)", "factor(exp, ordered = TRUE)", "interaction(g, class)",
  "relevel(factor(g), ref = 'b')", "relevel(factor(exp), ref = 2)", "relevel(factor(exp), '2')",
  "cut(z, c(0, 3, 6, Inf))", "cut(month, c(1, 4, 12), include.lowest = TRUE)",
  "cut(month, breaks = c(1, 4, 9, 13), right = FALSE)", "x + offset(log(k))", "offset(log(k))",
  "offset(log(k)) + x + offset(-z / 10) + offset(log(k))", "x + offset(wet)",
  "body.mass + log(body.mass):class", "exp + exp(x)", "`body.mass` + I(`x`^2)",
  "I(x > 0 & z < 5)", "I(x > 0 | z < 3 & !wet)", "I(!x > 0)", "I(!g %in% c('a', 'b'))",
  "I(exp & wet)", "I(month %in% 6:8)", "I(month %in% c('1', '2'))", "I(exp %in% -1:2)",
  "I(2 * month %% 3)", "I(-exp %% 3)", "I(k / month %/% 1L)", "factor(k %/% 5)",
  "I((x > 0) + (z > 5))", "I(wet - (x > 0))", "I(-wet)", "I(wet == TRUE)", "I(x * (g != 'a'))",
  "log(z, 2) + log(k, base = 3) + log10(income) + log2(month)", "sqrt(z) + abs(x) + log1p(wet)",
  "sin(2 * pi * month / 12) + cos(2 * pi * month / 12)", "floor(z) + ceiling(x) + round(z)",
  "scale(x, scale = TRUE)", "scale(z, scale = FALSE)", "scale(z, center = 5, scale = 2)",
  "scale(z, center = FALSE, scale = TRUE)", "as.numeric(wet) + as.integer(x)",
  "ifelse(x > 0, z, 0)", "ifelse(g == 'a', 'yes', 'no')", "pmin(z, 5) + pmax(x, 0, exp)",
  "xor(wet, x > 0)", "I(month == '2' | k != 5)", "relevel(factor(wet), 'TRUE')"
)
few <- c("y", "x", "g", "body.mass", "class")
answers <- rbind(
  do.call(rbind, lapply(paste("y ~", terms), answer)),
  do.call(rbind, lapply(c("n.eggs ~ x", "yield ~ x", "y + 1 ~ x", "k - hits ~ x", "y^2 ~ x"), answer)),
  answer("pmin(y, 5) ~ x"),
  answer("y ~ scale(z)", alike = FALSE),
  answer("y ~ .", columns = few),
  answer("y ~ . - g + I(x^2)", columns = few),
  answer("y ~ (. - class)^2", columns = few),
  answer("y ~ . + offset(log(body.mass))", columns = few),
  answer("cbind(hits, k - hits) ~ x + offset(z / 10)", "binomial"),
  answer("cbind(yes = hits, no = k) ~ .", "binomial", columns = c("hits", "k", "x", "g")),
  answer("y > 3 ~ poly(x, 2)", "binomial"),
  answer("y ~ x + offset(log(k)) | z + offset(x)", "zip"),
  answer("y ~ ns(x, 2) | offset(log(z))", "zip")
)
write.csv(answers, "tests/regression/r_formulas_answers.csv", row.names = FALSE)
