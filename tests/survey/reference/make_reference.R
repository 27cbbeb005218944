# Simulate a small survey, and freeze what R `survey` makes of it: Rscript make_reference.R
# Each case here has a spec of the same name in cases.toml. All the data are simulated.
suppressMessages({library(survey); library(sampling)})
set.seed(20240611)
options(survey.replicates.mse = TRUE)
save_csv <- function(x, name) write.csv(x, name, row.names = FALSE, na = "")

# 8 strata of 2 to 5 PSUs, 3 households in each PSU, and 2 to 4 people in each household.
psus <- data.frame(stratum = rep(1:8, c(2, 3, 4, 5, 2, 3, 4, 5)))
psus$psu <- ave(psus$stratum, psus$stratum, FUN = seq_along)
psus$N1 <- 6 + 3 * psus$stratum
psus$p1 <- round(runif(nrow(psus), 0.1, 0.6), 3)
psus$N2 <- sample(5:12, nrow(psus), TRUE)
psus$effect <- rnorm(nrow(psus), 0, 0.2)
homes <- merge(psus, data.frame(home = 1:3))
homes$p2 <- round(runif(nrow(homes), 0.2, 0.7), 3)
homes$N3 <- sample(5:7, nrow(homes), TRUE)
homes$w <- round(runif(nrow(homes), 25, 67), 1)
d <- homes[rep(seq_len(nrow(homes)), sample(2:4, nrow(homes), TRUE)), ]
d <- d[order(d$stratum, d$psu, d$home), ]
n <- nrow(d)
d$id <- seq_len(n)
d$region <- ifelse(d$stratum <= 4, "east", "west")
d$sex <- sample(c("f", "m"), n, TRUE)
d$band <- sample(c("young", "middle", "old"), n, TRUE)
d$x <- round(rlnorm(n, 2, 0.4), 2)
d$y <- round(d$x * rlnorm(n, 1 + d$effect, 0.3), 2)
d$z <- ifelse(runif(n) < 0.1, NA, round(d$y / 2 + rnorm(n, 0, 3), 2))
d$later <- round(d$y * rlnorm(n, 0.03, 0.1), 2)
d$status <- sample(c("ok", "refused", "gone"), n, TRUE, c(0.75, 0.17, 0.08))
d$N <- 40 * (5 + d$stratum)
d$lone <- ifelse(d$stratum == 4 & d$psu == 5, 9, d$stratum)
d$pair <- (as.integer(factor(d$stratum * 10 + d$psu)) - 1) %/% 2
d$half <- (as.integer(factor(d$stratum * 10 + d$psu)) - 1) %% 2
d$effect <- NULL
d$high <- ifelse(d$stratum %% 3 == 0 | d$y > 25, "yes", "no")
save_csv(d, "2024.csv")
save_csv(transform(d, y = later)[c("id", "stratum", "psu", "N1", "w", "sex", "band", "x", "y")], "2025.csv")

totals <- c(12000, 6300, 4650, 3850, 99000)
model <- ~sex + band + x
names(totals) <- colnames(model.matrix(model, d))
save_csv(data.frame(variable = c("sex", "sex", "band", "band", "band", "x"),
                    level = c("f", "m", "middle", "old", "young", NA),
                    total = c(5700, 6300, 3500, 4650, 3850, 99000)), "controls.csv")
crossed <- expand.grid(sex = c("f", "m"), band = c("middle", "old", "young"))
crossed$Freq <- c(2000, 1900, 2100, 1800, 2100, 2100)
save_csv(data.frame(variable = "sex*band", level = paste0(crossed$sex, "*", crossed$band),
                    total = crossed$Freq), "crossed.csv")
save_csv(data.frame(region = rep(c("east", "west"), each = 3), variable = c("sex", "sex", "x"),
                    level = c("f", "m", NA), total = c(2800, 3100, 48000, 2900, 3200, 49000)), "regional.csv")

results <- list()
keep <- function(case, name, estimate, se, domain = "", term = "", measure = "level",
                 df = NA, ci = matrix(NA, 1, 2), deff = NA, p = NA) {
  ci <- matrix(ci, ncol = 2)
  results[[length(results) + 1]] <<- data.frame(
    case, name, domain, term, measure, estimate = unname(c(estimate)), se = unname(c(se)), df,
    ci_low = ci[, 1], ci_high = ci[, 2], deff = unname(c(deff)), p_value = unname(c(p)))
}
usual <- function(case, design) {
  fit <- svytotal(~y, design)
  keep(case, "total", coef(fit), SE(fit))
  fit <- svyby(~z, ~sex + band, design, svymean, na.rm = TRUE)
  keep(case, "mean", coef(fit), SE(fit), paste0("sex=", fit$sex, ";band=", fit$band))
  fit <- svyratio(~z, ~x, subset(design, x > 7), na.rm = TRUE)
  keep(case, "ratio", coef(fit), SE(fit))
  fit <- svymean(~high, design)
  keep(case, "share", coef(fit), SE(fit), term = c("no", "yes"))
  fit <- svyglm(y ~ x + sex, design, epsilon = 1e-14)
  keep(case, "model", coef(fit), SE(fit), term = c("intercept", "x", "sex=m"))
}

clustered <- svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = d)
with_fpc <- svydesign(~psu, strata = ~stratum, weights = ~w, fpc = ~N1, nest = TRUE, data = d)
usual("clustered", clustered)
usual("stratified", svydesign(~1, strata = ~stratum, fpc = ~N, data = d))
usual("three_stages", svydesign(~psu + home + id, strata = ~stratum, fpc = ~N1 + N2 + N3, nest = TRUE, data = d))
for (policy in c("certainty", "average")) {
  options(survey.lonely.psu = policy)
  lone <- svydesign(~psu, strata = ~lone, weights = ~w, nest = TRUE, data = d)
  fit <- svytotal(~y, lone)
  keep(paste0("lonely_", policy), "total", coef(fit), SE(fit))
}
# Before version 4.2, "adjust" centres at zero, which is the mean of the PSUs only for a mean.
options(survey.lonely.psu = "adjust")
fit <- svymean(~y, lone)
keep("lonely_adjust", "overall", coef(fit), SE(fit))
options(survey.lonely.psu = "fail")
usual("merged", svydesign(~I(lone * 10 + psu), strata = ~I(ifelse(lone == 9, 8, lone)), weights = ~w, data = d))

brewer <- svydesign(~psu + home, strata = ~stratum, fpc = ~p1 + p2, pps = "brewer", nest = TRUE, data = d)
fit <- svytotal(~y, brewer)
keep("brewer", "total", coef(fit), SE(fit))

size <- runif(30, 1, 5)
chance <- inclusionprobabilities(size, 8)
drawn <- which(UPsampford(chance) == 1)
joint <- UPsampfordpi2(chance)[drawn, drawn]
pps <- data.frame(id = drawn, p = chance[drawn], y = round(size[drawn] * rlnorm(8, 2, 0.2), 2))
save_csv(pps, "pps.csv")
pairs <- which(upper.tri(joint), arr.ind = TRUE)
save_csv(data.frame(first = drawn[pairs[, 1]], second = drawn[pairs[, 2]], probability = joint[pairs]), "joint.csv")
fit <- svytotal(~y, svydesign(~1, fpc = ~p, pps = ppsmat(joint, tolerance = 0), variance = "YG", data = pps))
keep("yates_grundy", "total", coef(fit), SE(fit))

to_controls <- function(design, ...) calibrate(design, model, totals, epsilon = 1e-13, maxit = 500, compress = FALSE, ...)
jackknife <- as.svrepdesign(with_fpc, "JKn", compress = FALSE)
for (replicated in c(FALSE, TRUE)) {
  base <- if (replicated) jackknife else with_fpc
  named <- function(case) if (replicated) paste0(case, "_jackknife") else case
  usual(named("linear"), to_controls(base))
  usual(named("raking"), to_controls(base, calfun = "raking"))
  usual(named("logit"), to_controls(base, calfun = "logit", bounds = c(0.5, 1.8)))
  usual(named("bounded"), to_controls(base, bounds = c(0.85, 1.2)))
  usual(named("poststratified"), postStratify(base, ~sex + band, crossed, compress = FALSE))
  usual(named("within"), calibrate(base, ~region:sex + region:x - 1, c(2800, 2900, 3100, 3200, 48000, 49000),
                                   compress = FALSE))
}
usual("jackknife", jackknife)
usual("heteroscedastic", calibrate(with_fpc, model, totals, variance = c(0, 0, 0, 0, 1)))
two_stage <- svydesign(~psu + home, strata = ~stratum, weights = ~w, nest = TRUE, data = d)
usual("household", calibrate(two_stage, model, totals, aggregate.stage = 2))
usual("linear_three_stages",
      to_controls(svydesign(~psu + home + id, strata = ~stratum, fpc = ~N1 + N2 + N3, nest = TRUE, data = d)))

# Weighting classes, applied by hand to the full sample and to each replicate, and then raking.
adjust <- function(w) {
  w * (d$status == "ok") * ave(w * (d$status != "gone"), d$band, FUN = sum) /
    ave(w * (d$status == "ok"), d$band, FUN = sum)
}
responded <- d$status == "ok"
adjusted <- svrepdesign(
  data = d[responded, ], weights = adjust(d$w)[responded], type = "other", scale = 1,
  rscales = as.svrepdesign(clustered, "JKn")$rscales,  # No fpc, since R would let it shrink the nonresponse.
  repweights = apply(weights(jackknife, "analysis"), 2, adjust)[responded, ])
usual("nonresponse_jackknife", to_controls(adjusted, calfun = "raking"))

paired <- svydesign(~half, strata = ~pair, weights = ~w, nest = TRUE, data = d)
fit <- svytotal(~y, as.svrepdesign(paired, "Fay", fay.rho = 0.5))
keep("fay", "total", coef(fit), SE(fit))
supplied <- round(weights(as.svrepdesign(paired, "Fay", fay.rho = 0.5), "analysis"), 2)
colnames(supplied) <- paste0("rep", seq_len(ncol(supplied)))
save_csv(cbind(id = d$id, supplied), "replicates.csv")
producer <- svrepdesign(data = d, weights = ~w, repweights = supplied, type = "other", scale = 0.25, rscales = 1)
usual("supplied", producer)
usual("supplied_calibrated", to_controls(producer))

for (case in c("extras", "extras_calibrated")) {
  design <- if (case == "extras") with_fpc else to_controls(with_fpc)
  df <- degf(design)
  fit <- svyquantile(~y, design, c(0.1, 0.5, 0.75))$y
  keep(case, "quantiles", fit[, 1], fit[, 4], term = c("0.1", "0.5", "0.75"), ci = fit[, 2:3])
  fit <- svymean(~y, design, deff = TRUE)
  keep(case, "mean", coef(fit), SE(fit), df = df, ci = confint(fit, df = df), deff = deff(fit))
  fit <- svytotal(~y, design, deff = "replace")
  keep(case, "total", coef(fit), SE(fit), deff = deff(fit))
  fit <- svyratio(~y, ~x, design, deff = TRUE)
  keep(case, "ratio", coef(fit), SE(fit), deff = deff(fit))
  for (method in c("xlogit", "beta")) {
    fit <- svyciprop(~I(high == "yes"), design, method = method)
    keep(case, method, coef(fit), SE(fit), term = "yes", ci = confint(fit),
         deff = deff(svymean(~high, design, deff = TRUE))[2])
  }
  fit <- svycontrast(svytotal(~y + x + I(x * y), design), quote(log(y / x) + sqrt(`I(x * y)`) / x^0.5))
  keep(case, "expression", coef(fit), SE(fit))
}
east <- subset(with_fpc, region == "east" & y > 30)
fit <- svymean(~y, east)
keep("extras", "small", coef(fit), SE(fit), df = degf(east), ci = confint(fit, df = degf(east)))

for (case in c("panel", "panel_jackknife")) {
  design <- to_controls(if (case == "panel") with_fpc else jackknife)
  forms <- list(diff_1 = quote(later - y), pct_1 = quote(100 * (later / y - 1)), avg_2 = quote((later + y) / 2))
  for (measure in names(forms)) {
    if (case == "panel") {
      fit <- svycontrast(svymean(~y + later, design), forms[[measure]])
    } else {
      fit <- withReplicates(design, function(w, data) {
        eval(forms[[measure]], list(y = weighted.mean(data$y, w), later = weighted.mean(data$later, w)))
      })
    }
    keep(case, "mean", coef(fit), SE(fit), measure = measure, df = degf(with_fpc))
  }
}

# Whole tables, tests and models. `few` has no young men, so its table has an empty cell.
standard <- data.frame(variable = "band", level = c("middle", "old", "young"), total = c(5, 2, 3))
save_csv(standard, "standard.csv")
scales <- rep(c(0.2, 0.3, 0.25, 0), length.out = ncol(supplied))
save_csv(data.frame(column = colnames(supplied), scale = scales), "scales.csv")
centred <- svrepdesign(data = d, weights = ~w, repweights = supplied, type = "other", scale = 1, rscales = scales,
                       mse = FALSE)
matrices <- list()
for (case in c("tables", "tables_jackknife", "tables_centred")) {
  design <- switch(case, tables = to_controls(with_fpc), tables_jackknife = to_controls(jackknife), centred)
  df <- if (case == "tables_centred") ncol(supplied) - 1 else degf(with_fpc)
  design <- update(design, big = y > 20, count = floor(y / 5), older = relevel(factor(band), "old"))
  two_sided <- function(fit) 2 * pt(-abs(coef(fit) / SE(fit)), df)
  tight <- glm.control(epsilon = 1e-14, maxit = 100)
  fit <- svyglm(big ~ x + older, design, family = quasibinomial, control = tight)
  terms <- c("intercept", "x", "band=middle", "band=young")
  keep(case, "logistic", coef(fit), SE(fit), term = terms, p = two_sided(fit))
  fit <- svyglm(count ~ sex + offset(log(x)), design, family = quasipoisson, control = tight)
  keep(case, "poisson", coef(fit), SE(fit), term = c("intercept", "sex=m"))
  cells <- svymean(~interaction(band, sex), design)
  keep(case, "joint", coef(cells), SE(cells), term = sub("(.*)[.](.*)", "\\2*\\1", levels(interaction(d$band, d$sex))))
  matrices[[case]] <- data.frame(case, covariance = c(vcov(cells)))
  fit <- svyratio(~y, ~x, design)
  keep(case, "ratio", coef(fit), SE(fit))
  if (case == "tables_centred") next
  sums <- svytotal(~I(y * (sex == "f")) + I(x * (sex == "f")) + y + x, design)
  names(sums) <- c("yf", "xf", "y", "x")
  fit <- if (case == "tables") svycontrast(sums, quote(yf / xf - y / x)) else withReplicates(design, function(v, data) {
    with(data, sum((v * y)[sex == "f"]) / sum((v * x)[sex == "f"]) - sum(v * y) / sum(v * x))
  })
  keep(case, "ratio", coef(fit), SE(fit), "sex=f", measure = "difference", df = df, p = two_sided(fit))
  test <- svychisq(~band + high, design)
  keep(case, "test", test$statistic, NA, p = pf(test$statistic, test$parameter[1], test$parameter[1] * df, lower.tail = FALSE))
}
few <- svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = d)
test <- svychisq(~band + sex, subset(few, band != "young" | sex == "f"))
keep("standardised", "test", test$statistic, NA, p = test$p.value)
fit <- svymean(~y, svystandardize(few, ~band, ~1, standard$total))
keep("standardised", "mean", coef(fit), SE(fit))
save_csv(do.call(rbind, matrices), "covariances.csv")
save_csv(do.call(rbind, results), "expected.csv")
