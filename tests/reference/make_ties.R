# Writes ties.json: R's exact ties and clustered errors on data/synthetic.csv. Run it from the project's root.
library(survival)

# The same steps as `people` in tests/models/test_ties.py.
people <- read.csv("data/synthetic.csv")
row <- seq_len(nrow(people)) - 1
people <- transform(people, set = floor(row^0.7), case = as.integer((death + row %/% 300) %% 5 < 1 + row %/% 400),
                    shift = row %% 7 / 5)
people <- transform(people, family = set %/% 3, weight = 1.5 + set %% 4)
people <- people[!is.na(people$pm10), ]
share <- ave(people$case, people$set)
people <- people[share > 0 & share < 1, ]

model <- case ~ pm10 + temp + strata(set) + offset(shift)
exact <- clogit(model, people, method = "exact", eps = 1e-11)
clustered <- clogit(model, people, weights = weight, cluster = family, method = "breslow", eps = 1e-11)
families <- length(unique(people$family))
out <- list(exact = list(params = coef(exact), bse = sqrt(diag(vcov(exact)))),
            clustered = list(params = coef(clustered), bse = sqrt(diag(vcov(clustered)) * families / (families - 1))))
jsonlite::write_json(out, "tests/reference/ties.json", digits = NA, pretty = TRUE)
