# Writes the files in this folder. Run here: Rscript make.R
city <- data.frame(
  when = as.Date("2020-02-27") + 0:4,
  place = c("València", "São Paulo", 'the "old" town', "Zürich", NA),
  deaths = c(3L, 0L, NA, 12L, 5L),
  pm10 = c(12.5, NA, 0, 7.125, 40)
)
write.table(city, "table.txt")
write.table(city, "table_tab.txt", sep = "\t", quote = FALSE)
write.table(city, "table_comma.txt", dec = ",", row.names = FALSE)
write.table(city, "table_blank.txt", na = "", row.names = FALSE)
write.csv(city, "table.csv")
write.csv2(city, "table2.csv")
saveRDS(city, "city.rds")
saveRDS(tibble::as_tibble(city), "tibble.rds", compress = "xz")
saveRDS(transform(city, when = as.POSIXct(format(when), tz = "Asia/Tokyo"), place = factor(place)), "tokyo.rds")
other <- data.frame(x = 1:2)
title <- "not a table"
save(city, title, file = "city.rda", compress = "bzip2")
save(city, other, file = "two.rda")
saveRDS(title, "title.rds")
haven::write_dta(city, "city.dta")
haven::write_xpt(city, "city.xpt", version = 5)
suppressWarnings(haven::write_sas(city, "city.sas7bdat"))
