# The values in test_botswana.py and test_large_samples.py.
suppressMessages({library(MASS); library(pscl); library(glmmTMB)})
options(digits = 10, warn = -1)
women <- transform(read.csv("botswana.csv"), years = age - 14)
exact <- zeroinfl.control(reltol = 1e-15, maxit = 10000)

show <- function(name, fit, estimates, errors) {
  cat("\n", name, ": log-likelihood ", sprintf("%.7f", logLik(fit)), "\n", sep = "")
  print(cbind(estimates, errors))
}

# glmmTMB estimates log(theta), and alpha is 1 / theta.
show_tmb <- function(name, fit) {
  estimates <- fit$fit$par
  errors <- sqrt(diag(vcov(fit, full = TRUE)))
  last <- length(estimates)
  estimates[last] <- exp(-estimates[last])
  errors[last] <- errors[last] * estimates[last]
  show(name, fit, estimates, errors)
}

fit <- glm.nb(ceb ~ 1, women, control = glm.control(1e-14, 100))
show("nb_null", fit, c(coef(fit), alpha = 1 / fit$theta),
     c(sqrt(vcov(fit)), fit$SE.theta / fit$theta^2))

# Here, and in zinb_zero_covariates and ztnb_exposure, alpha is 0, so the Poisson model is fitted.
fit <- glm(ceb ~ age + I(age^2) + educ + urban + electric, poisson, women,
           control = glm.control(1e-14))
show("nb_age", fit, coef(fit), sqrt(diag(vcov(fit))))

# glmmTMB's Hessian in log(theta) is noisy where alpha is so small, so alpha is used.
fit <- glmmTMB(ceb ~ educ + urban + offset(log(years)), women, nbinom2)
estimates <- c(fixef(fit)$cond, alpha = 1 / sigma(fit))
loss <- function(x) with(women, -sum(dnbinom(
  ceb, 1 / x[4], mu = years * exp(x[1] + x[2] * educ + x[3] * urban), log = TRUE)))
hessian <- optimHess(estimates, loss, control = list(ndeps = rep(5e-5, 4)))
show("nb_exposure", fit, estimates, sqrt(diag(solve(hessian))))

show_tmb("zinb_40plus", glmmTMB(ceb ~ educ + urban, subset(women, age >= 40), nbinom2, ~ 1))

fit <- zeroinfl(ceb ~ age + I(age^2) + educ + urban + electric | age + educ, women,
                control = exact)
show("zinb_zero_covariates, from pscl", fit, coef(fit), sqrt(diag(vcov(fit))))
# pscl's numerical Hessian is too rough for age squared, so glmmTMB gives the errors.
start <- list(beta = coef(fit, "count"), betazi = coef(fit, "zero"))
fit <- glmmTMB(ceb ~ age + I(age^2) + educ + urban + electric, women, poisson,
               ~ age + educ, start = start)
show("zinb_zero_covariates", fit, unname(fit$fit$par), sqrt(diag(vcov(fit, full = TRUE))))

fit <- glmmTMB(ceb ~ educ + urban + offset(log(years)), subset(women, ceb > 0),
               truncated_poisson)
show("ztnb_exposure", fit, fixef(fit)$cond, sqrt(diag(vcov(fit)$cond)))

fit <- hurdle(ceb ~ educ + urban | 1, women, dist = "negbin", reltol = 1e-15)
cat("\nThe count part of a hurdle: log-likelihood", fit$optim$count$value, "\n")
print(cbind(c(coef(fit, "count"), alpha = 1 / fit$theta),
            c(sqrt(diag(vcov(fit, "count"))), fit$SE.logtheta / fit$theta)))

fit <- zeroinfl(ceb ~ age + I(age^2) + educ + urban + electric | age + educ + evermarr,
                women, control = exact)
cat("\nWith separation: log-likelihood", logLik(fit), "\n")

fit <- zeroinfl(children ~ x1 + x2 + x3 + urban + factor(region) | x1 + urban,
                read.csv("simulated.csv"), dist = "negbin")
cat("\nThe benchmark's ZINB: log-likelihood", sprintf("%.6f", logLik(fit)), "\n")
