# The tables workload in R survey, from a CSV copy of the wave: Rscript r_survey.R FOLDER
suppressMessages(library(survey))
folder <- commandArgs(trailingOnly = TRUE)[1]
wave <- read.csv(file.path(folder, "2025.csv"))
controls <- read.csv(file.path(folder, "controls.csv"))
margin <- function(name) with(controls[controls$variable == name, ], total[order(level)])
totals <- c(sum(margin("region")), margin("region")[-1], margin("agesex")[-1], margin("tenure")[-1])

design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = wave)
design <- calibrate(design, ~factor(region) + factor(agesex) + factor(tenure), totals)
table <- svyby(~y1 + y2 + y3 + y4 + y5, ~industry, design, svytotal)
write.csv(data.frame(name = rep(paste0("y", 1:5), each = nrow(table)), domain = paste0("industry=", table$industry),
                     estimate = unname(coef(table)), se = unname(unlist(SE(table)))), row.names = FALSE)
