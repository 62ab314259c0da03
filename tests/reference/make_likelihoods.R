# Writes likelihoods.json: R's log-likelihoods, deviances and criteria on data/synthetic.csv. Run it from the root.
library(survival)
library(gnm)
library(splines)

# The same steps as the fixtures of tests/models/test_habits.py.
city <- read.csv("data/synthetic.csv")
row <- seq_len(nrow(city)) - 1
city <- transform(city, date = as.Date(date), shift = row %% 7 / 5, set = floor(row^0.7),
                  case = as.integer((death + row %/% 300) %% 5 < 1 + row %/% 400), weight = 1 + row %% 3)
people <- city[!is.na(city$pm10), ]
share <- ave(people$case, people$set)
people <- people[share > 0 & share < 1, ]
criteria <- function(fit) list(llf = as.numeric(logLik(fit)), aic = AIC(fit), bic = BIC(fit))

model <- case ~ pm10 + temp + strata(set) + offset(shift)
out <- list(breslow = criteria(clogit(model, people, method = "breslow")),
            exact = criteria(clogit(model, people, method = "exact")),
            weighted = criteria(clogit(model, people, weights = weight, method = "breslow"))[1:2])

# The first 400 days, less enough of them that some are alone in their stratum.
days <- city[row < 400 & !(row %in% 35:58) & !is.na(city$pm10), ]
days <- transform(days, death = death %/% 8, stratum = factor(format(date, "%Y-%m-%u")), shift = shift * temp / 50)
events <- function(is_referent) {
  heads <- rep(seq_len(nrow(days)), days$death)
  do.call(rbind, lapply(seq_along(heads), function(event) {
    members <- c(heads[event], setdiff(which(is_referent(heads[event])), heads[event]))
    if (length(members) > 1) transform(days[members, ], set = event, case = as.integer(members == heads[event]))
  }))
}
out$stratified <- criteria(clogit(model, events(function(day) days$stratum == days$stratum[day]), method = "breslow"))
out$earlier <- criteria(clogit(model, events(function(day) days$date == days$date[day] - 7), method = "breslow"))[1]

quasi <- gnm(death ~ pm10 + temp + offset(shift), eliminate = stratum, family = quasipoisson, data = days)
phi <- sum(residuals(quasi, "pearson")^2) / df.residual(quasi)
out$gnm <- list(deviance = deviance(quasi), df_resid = df.residual(quasi), scale = phi, alone = sum(table(days$stratum) == 1),
                qaic = -2 * sum(dpois(days$death, fitted(quasi), log = TRUE)) + 2 * quasi$rank * phi)

poisson <- glm(death ~ pm10 + temp + offset(shift), family = poisson, data = days)
out$glm <- c(criteria(poisson), deviance = deviance(poisson), df_resid = df.residual(poisson), nobs = nobs(poisson),
             halved = sum(predict(poisson, transform(days, pm10 = pm10 / 2), type = "response")))
jsonlite::write_json(out, "tests/reference/likelihoods.json", digits = NA, pretty = TRUE, auto_unbox = TRUE)
