# Writes pooling.json: simulated sites, and what metafor makes of them. Run it from the project's root.
# Debian: r-cran-metafor r-cran-jsonlite
suppressMessages({library(metafor); library(splines)})
set.seed(3)
n <- 24
d <- data.frame(site = sprintf("s%02d", 1:n), state = rep(letters[1:7], c(6, 5, 4, 4, 2, 2, 1)),
                latitude = round(runif(n, 30, 60), 1), coast = sample(c("east", "none", "west"), n, TRUE),
                se = round(runif(n, 0.03, 0.15), 3))
d$coef <- round(0.004 * d$latitude + rnorm(7, 0, 0.15)[factor(d$state)] + rnorm(n, 0, 0.1) + rnorm(n, 0, d$se), 4)
tight <- list(threshold = 1e-12, maxiter = 1000)

figures <- function(m, X, terms) {
  mean <- if (ncol(X) == 1) predict(m) else predict(m, newmods = colMeans(X)[-1])
  list(beta = c(m$beta), se = m$se, low = m$ci.lb, pvalue = m$pval, q = m$QE, q_pvalue = m$QEp,
       mean = c(mean$pred, mean$se, mean$ci.lb, mean$ci.ub), fitted = c(fitted(m)),
       fitted_se = sqrt(rowSums((X %*% vcov(m)) * X)),
       tests = lapply(terms, function(j) with(anova(m, btt = j), c(QM, QMp))))
}
models <- list("1" = list(~1, list()), "latitude + coast" = list(~latitude + coast, list(2, 3:4)),
               "ns(latitude, 2)" = list(~ns(latitude, 2), list(2:3)))
fits <- list()
for (name in names(models)) for (test in c("z", "knha")) {
  mods <- models[[name]][[1]]; terms <- models[[name]][[2]]; X <- model.matrix(mods, d)
  options <- list(predictors = name, interval = if (test == "z") "normal" else "hartung-knapp")
  for (method in c("REML", "ML", "DL")) {
    m <- rma(coef, sei = se, mods = mods, data = d, method = method, test = test, control = tight)
    fits[[length(fits) + 1]] <- c(list(options = c(options, method = tolower(method)), tau2 = c(m$tau2, 0),
                                       i2 = m$I2 / 100, shrunken = blup(m)$pred, shrunken_se = blup(m)$se),
                                  figures(m, X, terms))
  }
  for (method in c("REML", "ML")) {
    m <- suppressWarnings(rma.mv(coef, se^2, mods = mods, random = ~ 1 | state / site, data = d, method = method,
                                 test = if (test == "z") "z" else "t", dfs = if (test == "z") "residual" else "contain"))
    u <- ranef(m)
    fits[[length(fits) + 1]] <- c(list(options = c(options, method = tolower(method), within = "state"),
                                       tau2 = rev(m$sigma2),
                                       shrunken = c(fitted(m)) + u[[1]][d$state, 1] + u[[2]][paste0(d$state, "/", d$site), 1]),
                                  figures(m, X, terms))
  }
}
jsonlite::write_json(list(sites = d, fits = fits), "tests/reference/pooling.json", digits = I(9), auto_unbox = TRUE)
