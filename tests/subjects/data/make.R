# Simulates study.csv and stores R's estimates for it in r_estimates.csv. Run from this folder: Rscript make.R
library(survival)
set.seed(2021)

# 70 cases and 60 time controls, with 7 to 9 periods each and drug use in spells.
study <- do.call(rbind, lapply(1:130, function(id) {
  n <- sample(7:9, 1)
  drug <- cumsum(rbinom(n, 1, c(0.4, rep(0.15, n - 1)))) %% 2
  if (id <= 70 && runif(1) < 0.25) drug[n] <- 1
  data.frame(id, period = 1:n, event = as.integer(id <= 70 & 1:n == n), drug,
             z = rbinom(n, 1, 0.25 + 0.2 * drug), dose = round(rnorm(n), 2))
}))
write.csv(study, "study.csv", row.names = FALSE, quote = FALSE)

study$last <- as.integer(study$period == ave(study$period, study$id, FUN = max))
study$d <- ave(study$event, study$id, FUN = max)
cases <- study[study$d == 1, ]

weighted <- function(rows) {
  rows$m1 <- ave(rows$drug, rows$id, FUN = sum)
  rows$m0 <- ave(1 - rows$drug, rows$id, FUN = sum)
  rows <- rows[rows$m1 > 0 & rows$m0 > 0, ]
  odds <- with(rows[rows$last == 1, ], mean(m1[drug == 0]) / mean(m0[drug == 1]))
  transform(rows, log_weight = log(ifelse(drug == 1, odds / m1, 1 / m0)))
}
logit <- function(model, fit) data.frame(model, term = names(coef(fit)), coef = coef(fit), se = sqrt(diag(vcov(fit))))
odds_ratio <- function(model, rows) {
  rows <- rows[ave(rows$id, rows$id, FUN = length) > 1, ]
  test <- mantelhaen.test(rows$drug, rows$event, rows$id)
  data.frame(model, term = "drug", coef = log(test$estimate), se = diff(log(test$conf.int)) / 2 / qnorm(0.975))
}

write.csv(rbind(
  odds_ratio("mantel_haenszel", cases),
  odds_ratio("stratified", cases[cases$z == ave(cases$z * cases$event, cases$id, FUN = max), ]),
  logit("weighted", clogit(event ~ drug + z + dose + offset(log_weight) + strata(id), weighted(cases))),
  logit("time_control", clogit(last ~ I(d * drug) + I(d * z) + drug + z + strata(id), study)),
  logit("weighted_time_control",
        clogit(last ~ I(d * drug) + I(d * z) + drug + z + offset(log_weight) + strata(id), weighted(study)))
), "r_estimates.csv", row.names = FALSE)
