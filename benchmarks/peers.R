# R's side of peers.py: Rscript peers.R WORK FOLDER. Prints the estimates, the seconds and the peak memory as JSON.
suppressMessages({library(survival); library(gnm); library(splines)})
arguments <- commandArgs(trailingOnly = TRUE)
work <- arguments[1]

load_frame <- function(name) {
  columns <- list.files(file.path(arguments[2], name), full.names = TRUE)
  d <- as.data.frame(lapply(setNames(columns, basename(columns)), function(path) readBin(path, "double", file.size(path) / 8)))
  d$date <- as.Date(d$date, origin = "1970-01-01")
  d
}
month_and_weekday <- function(date) with(as.POSIXlt(date), (year * 12L + mon) * 7L + wday)
previous <- function(x) c(NA, x[-length(x)])

# The ready columns X, one stratum for each case day, and counts as weights: clogit's quickest ordinary use.
symmetric_clogit <- function(X, y, spacings, trim) {
  usable <- complete.cases(X)
  days <- (trim + 1):(nrow(X) - trim)
  paired <- do.call(rbind, lapply(spacings, function(k) {
    t <- days[usable[days] & usable[days - k] & usable[days + k]]
    cbind(c(t, t), c(t - k, t + k))
  }))
  heads <- unique(paired[, 1])
  set <- c(heads, paired[, 1]); row <- c(heads, paired[, 2])
  case <- as.integer(set == row); columns <- X[row, , drop = FALSE]
  coef(clogit(case ~ columns + strata(set), weights = y[set], method = "breslow"))[[1]]
}

# A cross-basis as dlnm lays it out. `earlier(k)` gives each row's row k days before, or NA.
cross_basis <- function(temp, earlier, lag, knots, lag_df) {
  by_value <- function(x) ns(x, knots = knots, Boundary.knots = c(0, 30))
  by_lag <- ns(0:lag, lag_df, intercept = TRUE)
  rows <- sapply(0:lag, earlier)
  values <- if (length(rows) < length(temp)) by_value(temp[rows]) else by_value(temp)[rows, ]
  columns <- lapply(seq_len(ncol(values)), function(v) matrix(values[, v], nrow(rows)) %*% by_lag)
  list(X = do.call(cbind, columns), hot = c(kronecker(diff(by_value(c(15, 24))), t(colSums(by_lag)))))
}
in_series <- function(d) function(k) {
  row <- pmax(seq_len(nrow(d)) - k, 1); day <- as.integer(d$date)
  ifelse(d$site[row] == d$site & day[row] == day - k, row, NA)
}
conditional_poisson <- function(X, y, stratum) {
  used <- complete.cases(X); used[used] <- stratum[used] %in% stratum[used & y > 0]
  X <- X[used, ]; y <- y[used]; stratum <- factor(as.integer(stratum[used]))
  fit <- gnm(y ~ X, family = quasipoisson, eliminate = stratum)
  vcov(fit)
  coef(fit)
}
when_hot <- function(basis, coefficients) sum(basis$hot * coefficients[seq_along(basis$hot)])

works <- list(
  regions = function(d) tail(sapply(split(d, d$site), function(region) {
    basis <- cross_basis(region$temp, in_series(region), 21, c(8, 12, 16, 20), 5)
    when_hot(basis, conditional_poisson(basis$X, region$y, month_and_weekday(region$date)))
  }), 1),
  areas = function(d) {
    basis <- cross_basis(d$temp, in_series(d), 3, c(18, 22), 3); time <- as.POSIXlt(d$date)
    season <- model.matrix(~ ns(time$yday, 3):factor(time$year) + factor(time$wday))[, -1]
    when_hot(basis, conditional_poisson(cbind(basis$X, season), d$y, d$site * 2000 + time$year * 12 + time$mon))
  },
  site_fits = function(d) {
    X <- as.matrix(d[paste0("x", 0:7)]); stratum <- month_and_weekday(d$date)
    unname(sapply(split(seq_len(nrow(d)), as.integer(d$site)), function(rows) conditional_poisson(X[rows, ], d$y[rows], stratum[rows])[[1]]))
  },
  case_list = function(d) {  # the grid is whole and in order, so R finds its rows by arithmetic
    calendar <- d$date[1:1826]; onset <- as.integer(cases$date - calendar[1]) + 1; stratum <- month_and_weekday(calendar)
    referents <- split(seq_along(calendar), stratum)[as.character(stratum[onset])]
    id <- rep(seq_along(onset), lengths(referents)); day <- unlist(referents, use.names = FALSE)
    basis <- cross_basis(d$temp, function(k) ifelse(day > k, cases$site[id] * 1826 + day - k, NA), 7, c(10, 18), 3)
    X <- basis$X; is_case <- day == onset[id]
    when_hot(basis, coef(clogit(is_case ~ X + strata(id), method = "breslow")))
  },
  chicago_gnm = function(d) {
    d$stratum <- factor(month_and_weekday(d$date))
    coef(gnm(death ~ pm10 + ns(temp, 4) + ns(dptp, 4) + ns(o3, 4), family = poisson, data = d, eliminate = stratum))[[1]]
  },
  chicago_clogit = function(d) {
    X <- with(d, cbind(pm10, ns(temp, 4), ns(dptp, 4), ns(o3, 4)))
    days <- which(complete.cases(X))
    members <- split(days, month_and_weekday(d$date)[days])
    set <- unlist(lapply(members, function(m) rep(m, each = length(m))), use.names = FALSE)
    row <- unlist(lapply(members, function(m) rep(m, length(m))), use.names = FALSE)
    coef(clogit(as.integer(set == row) ~ X[row, ] + strata(set), weights = d$death[set], method = "breslow"))[[1]]
  },
  spacings = function(d) {
    weekday <- model.matrix(~ factor(as.POSIXlt(d$date)$wday))[, -1]
    X <- with(d, cbind((pm10 + previous(pm10)) / 2, ns(temp, 4), ns(previous(temp), 4), ns(rhum, 4), weekday))
    adjusted <- sapply(c(as.list(6:14), list(6:14)), function(k) {
      symmetric_clogit(X, d$death, k, 14) - symmetric_clogit(X, rep(1, nrow(X)), k, 14)
    })
    stratum <- factor(month_and_weekday(d$date))
    stratified <- gnm(d$death ~ X[, 1:13], family = poisson, eliminate = stratum)
    c(adjusted, coef(stratified)[[1]], coef(glm(d$death ~ X + ns(as.integer(d$date), 24), family = poisson))[[2]])
  },
  figure_1 = function(d) {
    day <- 1:1096
    rowMeans(replicate(25, {
      X <- cbind(cos(2 * pi * day / 28) + rnorm(1096)); y <- rpois(1096, 100)
      sapply(1:28, function(k) symmetric_clogit(X, y, k, 28))
    }))
  },
  figure_1_check = function(d) sapply(1:28, function(k) symmetric_clogit(cbind(d$x), d$y, k, 28)),
  sites = function(d) {
    d$stratum <- factor(as.integer(d$site * 20000 + month_and_weekday(d$date)))
    coef(gnm(y ~ x0 + x1 + x2 + x3 + x4 + x5 + x6 + x7, family = poisson, data = d, eliminate = stratum))[[1]]
  }
)

frame <- load_frame(arguments[3])
if (work == "case_list") cases <- load_frame("cases")
seconds <- numeric()
for (run in seq_len(as.integer(arguments[4]))) {
  start <- Sys.time()
  estimates <- suppressWarnings(works[[work]](frame))
  seconds[run] <- as.numeric(Sys.time() - start, units = "secs")
}
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) * 1024
cat(jsonlite::toJSON(list(estimates = estimates, seconds = seconds, peak = peak), digits = NA))
