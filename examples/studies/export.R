# Writes data/mu284.csv and data/california.csv from the R packages sampling and survey
# (Debian: r-cran-sampling, r-cran-survey). Run it in this folder: Rscript export.R
data(MU284, package = "sampling")
data(api, package = "survey")

write <- function(table, path) write.csv(table, path, row.names = FALSE, quote = FALSE)

write(
  with(MU284, data.frame(
    municipality = LABEL, cluster = CL, tax_1985 = RMT85, people_1985 = P85, people_1975 = P75, employees_1984 = ME84
  )),
  "data/mu284.csv"
)

# Arnab and Arcos's population has 13 areas of 64 to 140 households. These are the 13 counties whose
# number of schools is nearest to their mean of 105.
schools <- apipop[!is.na(apipop$enroll), ]
sizes <- table(schools$cname)
chosen <- names(sizes)[order(abs(sizes - 105))][1:13]
schools <- schools[schools$cname %in% chosen, ]
schools <- schools[order(schools$cname, schools$snum), ]
write(with(schools, data.frame(school = snum, county = cname, enrolment = enroll)), "data/california.csv")
