# Writes reference.json: what R gives on data/synthetic.csv. Run it from the project's root.
# Debian: r-cran-survival r-cran-gnm r-cran-robustbase r-cran-metafor r-cran-sandwich r-cran-jsonlite
suppressMessages({library(survival); library(gnm); library(splines); library(robustbase); library(metafor)})

# The same steps as `city` and `towns` in tests/conftest.py.
city <- read.csv("data/synthetic.csv")
city$date <- as.Date(city$date)
row <- seq_len(nrow(city)) - 1
city$noisy <- city$death + (row^2 %% 23) + 60 * (row %% 97 == 0)
city$rare <- as.integer(city$death %% 11 == 0) + as.integer(city$pm10 > 55 & !is.na(city$pm10))
city$log_pop <- log(1000 + row + 40 * (row %% 5))
city$town <- "all"
city <- city[row %% 53 != 17, ]
towns <- city
late <- towns$date >= as.Date("2017-01-01")
towns$town <- ifelse(late, "south", "north")
towns$death <- ifelse(late, towns$death %/% 9, towns$death)
towns$date[late] <- towns$date[late] - 700

lagged <- function(d, x, k) x[match(paste(d$town, d$date - k), paste(d$town, d$date))]
model_columns <- function(d) {
  cbind((d$pm10 + lagged(d, d$pm10, 1)) / 2, ns(d$temp, 3), lagged(d, d$rhum, 2))
}

# A rule gets a day and the usable days of its town, and returns its sets as lists of referent dates.
symmetric <- function(spacings, trim = 0) function(t, days, span, d) {
  margin <- max(spacings, trim)
  if (t < span[1] + margin || t > span[2] - margin) return(list())
  k <- spacings[(t - spacings) %in% days & (t + spacings) %in% days]
  list(c(t - k, t + k))
}
one_sided <- function(spacings, sign) function(t, days, span, d) {
  if ((sign < 0 && t < span[1] + max(spacings)) || (sign > 0 && t > span[2] - max(spacings))) return(list())
  list(intersect(t + sign * spacings, days))
}
stratified <- function(period = NA, weekday = TRUE, exclude = 0, temp = Inf) function(t, days, span, d) {
  stratum <- if (is.na(period)) d$month else (days - as.integer(min(city$date))) %/% period
  own <- days == t
  list(days[stratum == stratum[own] & (!weekday | (days - t) %% 7 == 0) & abs(days - t) > exclude &
              abs(d$temp - d$temp[own]) <= temp])
}
semi <- function(k) function(t, days, span, d) list(intersect(t - k, days), intersect(t + k, days))

expand <- function(d, usable, rule) {
  d$month <- format(d$date, "%Y-%m")
  parts <- list()
  for (town in unique(d$town)) {
    rows <- which(d$town == town & usable)
    days <- as.integer(d$date[rows])
    span <- as.integer(range(d$date[d$town == town]))
    own <- d[rows, c("month", "temp")]
    for (i in seq_along(rows)) {
      sets <- rule(days[i], days, span, own)
      for (referents in Filter(length, sets)) {
        parts[[length(parts) + 1]] <- cbind(set = length(parts) + 1, head = rows[i], share = 1 / length(sets),
                                            row = c(rows[i], rows[match(referents, days)]))
      }
    }
  }
  as.data.frame(do.call(rbind, parts))
}

crossover <- function(d, rule, outcome = "death", with_offset = FALSE) {
  X <- model_columns(d)
  offs <- if (with_offset) d$log_pop else rep(0, nrow(d))
  long <- expand(d, complete.cases(X), rule)
  fit <- function(counts) {
    l <- long[counts[long$head] > 0, ]
    clogit(as.integer(l$row == l$head) ~ X[l$row, ] + strata(l$set) + offset(offs[l$row]),
           weights = counts[l$head] * l$share, method = "breslow", robust = FALSE, eps = 1e-12, toler.chol = 1e-14)
  }
  y <- d[[outcome]]
  heads <- seq_along(y) %in% long$head
  expected <- function(b) {
    risk <- ifelse(heads, exp(drop(X %*% b) + offs), 0)
    risk * ave(y * heads, d$town, FUN = sum) / ave(risk, d$town, FUN = sum)
  }
  naive <- fit(y)
  # Calibration by its definition: move b until its expected counts give the naive estimate back.
  b <- coef(naive)
  for (step in 1:200) {
    gap <- coef(naive) - coef(fit(expected(b)))
    b <- b + 0.8 * gap
    if (max(abs(gap)) < 1e-11) break
  }
  stopifnot(step < 200)
  list(params = coef(naive), bse = sqrt(diag(vcov(naive))), n_events = sum(y[heads]), n_days = sum(heads),
       bias = coef(fit(expected(0 * b))), calibrated = b)
}

conditional_poisson <- function(d, outcome, X = model_columns(d)) {
  y <- d[[outcome]]
  stratum <- factor(paste(d$town, format(d$date, "%Y-%m %u")))
  usable <- complete.cases(X)
  keep <- usable & ave(y * usable, stratum, FUN = sum) > 0
  stratum <- droplevels(stratum[keep]); X <- X[keep, ]; y <- y[keep]
  fit <- gnm(y ~ X, family = quasipoisson, eliminate = stratum, tolerance = 1e-12)
  fit$keep <- keep
  fit
}
describe <- function(fit, columns = 1:5) {
  list(params = as.vector(coef(fit))[columns], bse = sqrt(diag(vcov(fit)))[columns], dispersion = summary(fit)$dispersion)
}

out <- list(R = R.version.string)
out$crossover <- list(
  stratified = crossover(city, stratified()),
  blocks = crossover(city, stratified(period = 21, weekday = FALSE, exclude = 3)),
  matched = crossover(city, stratified(weekday = FALSE, temp = 2.05)),
  symmetric = crossover(city, symmetric(6, trim = 20)),
  pooled = crossover(city, symmetric(c(7, 10, 14))),
  before = crossover(city, one_sided(c(7, 14), -1)),
  after = crossover(city, one_sided(5, 1)),
  semi = crossover(city, semi(7)),
  rare = crossover(city, symmetric(7), outcome = "rare"),
  offset = crossover(city, symmetric(8), with_offset = TRUE),
  towns = crossover(towns, symmetric(7), with_offset = TRUE),
  town_blocks = crossover(towns, stratified(period = 28))
)

first <- conditional_poisson(city, "noisy")
residual <- rep(NA, nrow(city))
residual[first$keep] <- residuals(first, type = "deviance")
with_residuals <- cbind(model_columns(city), lagged(city, residual, 1), lagged(city, residual, 2))
out$quasi <- list(
  noisy = describe(first),
  rare = describe(conditional_poisson(city, "rare")),
  autocorrelation = describe(conditional_poisson(city, "noisy", with_residuals), 1:7)
)
out$residuals <- list(fitted = head(fitted(first), 8), deviance = head(residuals(first, "deviance"), 8),
                      pearson = head(residuals(first, "pearson"), 8))

X <- model_columns(city)
time <- ns(as.integer(city$date), 16)
tight <- glm.control(epsilon = 1e-13)
ordinary <- glm(noisy ~ X + time + offset(log_pop), quasipoisson, city, control = tight)
out$poisson <- c(describe(ordinary, 2:6), list(hc2 = sqrt(diag(sandwich::vcovHC(ordinary, "HC2")))[2:6]))
for (outcome in c("noisy", "rare")) {
  huber <- glmrob(city[[outcome]] ~ X + time, poisson, method = "Mqle", control = glmrobMqle.control(acc = 1e-12, maxit = 500))
  out$huber[[outcome]] <- describe(huber, 2:6)[1:2]
}

by_value <- ns(city$temp, 3)
by_lag <- ns(0:6, df = 3, intercept = TRUE)
cross <- do.call(cbind, lapply(1:3, function(v) sapply(0:6, function(k) lagged(city, by_value[, v], k)) %*% by_lag))
lagged_fit <- conditional_poisson(city, "death", cross)
contrast <- function(rows) list(coef = drop(rows %*% coef(lagged_fit)), se = sqrt(diag(rows %*% vcov(lagged_fit) %*% t(rows))))
change <- sweep(predict(by_value, c(-12, 5, 28)), 2, predict(by_value, 18))
out$crossbasis <- list(curve = contrast(kronecker(change, t(colSums(by_lag)))),
                       lags = contrast(kronecker(change[3, , drop = FALSE], unclass(by_lag)[, ])))

users <- transform(city, set = (seq_along(date) - 1) %/% 6, case = as.integer(death %% 3 == 0), weight = 1 + death %% 4)
# Under Breslow's rule R lets a set of cases alone pull on the estimate. envcc leaves such a set out.
users <- users[!is.na(users$pm10), ]
users <- users[ave(users$case, users$set) < 1, ]
own <- clogit(case ~ pm10 + temp + strata(set) + offset(log_pop), users, weights = weight, method = "breslow", eps = 1e-11)
out$logit <- list(params = coef(own), bse = sqrt(diag(vcov(own))))

out$pool <- list(coef = c(0.012, 0.031, -0.004, 0.022, 0.009, 0.047, 0.015), se = c(0.004, 0.011, 0.006, 0.005, 0.002, 0.02, 0.008))
for (method in c("REML", "DL", "FE")) {
  m <- rma(out$pool$coef, sei = out$pool$se, method = method, control = list(threshold = 1e-14, maxiter = 1000))
  out$pool[[method]] <- list(coef = m$b[1], se = m$se, low = m$ci.lb, tau2 = m$tau2, i2 = m$I2 / 100, q = m$QE, q_pvalue = m$QEp)
}

plain <- rapply(out, as.vector, how = "replace")
writeLines(jsonlite::toJSON(plain, digits = I(11), auto_unbox = TRUE, pretty = TRUE), "tests/reference/reference.json")
