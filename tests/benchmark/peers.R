# Times one fit in R: Rscript peers.R "PACKAGE MODEL" FILE.csv
# Prints CPU seconds, log-likelihood and peak bytes above those held before the fit.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(sub(" .*", "", arguments[1]), character.only = TRUE))
women <- read.csv(arguments[2])

resident <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  1024 * as.numeric(gsub("\\D", "", line))
}

invisible(gc())
if (file.exists("/proc/self/clear_refs")) cat("5", file = "/proc/self/clear_refs")
before <- resident("VmRSS")
seconds <- system.time({
  fit <- switch(arguments[1],
    "pscl ZINB" = zeroinfl(
      children ~ x1 + x2 + x3 + urban + factor(region) | x1 + urban, women,
      dist = "negbin"),
    "glmmTMB ZINB" = glmmTMB(
      children ~ x1 + x2 + x3 + urban + factor(region), women,
      ziformula = ~ x1 + urban, family = nbinom2),
    # Unless age is centred, glmmTMB stops far below the maximum on the DHS model file.
    "glmmTMB multilevel ZINB" = glmmTMB(
      v201 ~ v025 + v106 + (1 | v021), women,
      ziformula = ~ I(v012 - 25), family = nbinom2),
    "glmmTMB COMPoisson" = glmmTMB(
      ceb ~ educ + urban + age + I(age^2), women, family = compois),
    "glmmTMB ZICOMPoisson" = glmmTMB(
      ceb ~ educ + urban, women, ziformula = ~ 1, family = compois))
  vcov(fit)
})
seconds <- seconds[["user.self"]] + seconds[["sys.self"]]
# glmmTMB's logLik() is NA when its Hessian is not positive definite.
llf <- if (inherits(fit, "glmmTMB")) -fit$fit$objective else logLik(fit)
cat(sprintf("%.17g", c(seconds, llf, resident("VmHWM") - before)), "\n")
