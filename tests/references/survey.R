# The values in test_survey.py.
suppressMessages(library(survey))
options(digits = 11, warn = -1)
women <- read.csv("botswana.csv")
row <- seq_len(nrow(women)) - 1
women <- transform(women, years = age - 14, psu = row %/% 25 %% 20, stratum = row %/% 500,
                   lone = ifelse(row < 25, 99, row %/% 500),
                   weight = 1 + mnthborn %% 4 + 2 * urban,
                   school = factor(findInterval(educ, c(1, 8))))
design <- function(ids, strata) svydesign(ids, strata = strata, weights = ~ weight,
                                          data = women, nest = TRUE)
fit <- function(d) svyglm(ceb ~ urban + school + offset(log(years)), d,
                          family = quasipoisson, control = glm.control(1e-14))
show <- function(d) cat(SE(found <- fit(d)), "df", found$df.residual, "\n")

cat("\nStandard errors under seven designs\n")
full <- design(~ psu, ~ stratum)
show(full)
show(oldest <- subset(full, age >= 48))
show(design(~ 1, ~ stratum))
show(subset(design(~ 1, NULL), age >= 48))
show(design(~ psu, NULL))
for (rule in c("adjust", "certainty")) {
  options(survey.lonely.psu = rule)
  show(design(~ psu, ~ lone))
}
print(coef(summary(fit(full)))["urban", ])

cat("\nTests of school, among the oldest women\n")
large <- svyglm(ceb ~ urban + school + offset(log(years)), oldest, family = quasipoisson,
                control = glm.control(1e-14))
wald <- regTermTest(large, ~ school)
ratio <- regTermTest(large, ~ school, method = "LRT")
cat("F", wald$Ftest, "p", wald$p, "\n")
cat("Likelihood ratio", ratio$chisq, "design effects", ratio$lambda, "\n")
cat("Sum of all the design effects", sum(diag(solve(large$naive.cov, vcov(large)))), "\n")

cat("\nPearson's statistic for a Poisson, in the classes 0-3, 4-6 and 7+\n")
old <- update(subset(full, age >= 45), a = 1 * (ceb <= 3), b = 1 * (ceb >= 7))
means <- svymean(~ ceb + a + b, old)
low <- "exp(-ceb) * (1 + ceb + ceb^2 / 2 + ceb^3 / 6)"
high <- paste("1 -", low, "- exp(-ceb) * (ceb^4 / 24 + ceb^5 / 120 + ceb^6 / 720)")
gaps <- lapply(c(paste0("a - (", low, ")"), paste0("(", low, ") + (", high, ") - a - b"),
                 paste0("b - (", high, ")")), str2lang)
residuals <- svycontrast(means, setNames(gaps, c("low", "middle", "high")))
expected <- diff(c(0, ppois(c(3, 6), coef(means)[["ceb"]]), 1))
n <- sum(women$age >= 45)
cat(n * sum(coef(residuals)^2 / expected), "eigenvalues",
    eigen(n * vcov(residuals) / sqrt(outer(expected, expected)))$values, "\n")
