# Writes this example's data from the R package survey (Debian: r-cran-survey).
# Run it in this folder: Rscript export.R
suppressMessages(library(survey))
data(api)

write <- function(table, path) write.csv(table, path, row.names = FALSE, quote = FALSE, na = "")
kinds <- c(E = "elementary", M = "middle", H = "high")
schools <- apistrat[order(apistrat$snum), ]

write(
  data.frame(
    school = schools$snum,
    type = kinds[as.character(schools$stype)],
    schools_of_type = schools$fpc,
    meals_pct = schools$meals,
    tested = schools$api.stu
  ),
  "sample.csv"
)
write(data.frame(school = schools$snum, score = schools$api99), "waves/1999.csv")
write(data.frame(school = schools$snum, score = schools$api00), "waves/2000.csv")

counts <- table(kinds[as.character(apipop$stype)])
write(
  data.frame(
    variable = c(rep("type", length(counts)), "meals_pct"),
    level = c(names(counts), NA),
    total = c(as.vector(counts), sum(apipop$meals))
  ),
  "controls.csv"
)
