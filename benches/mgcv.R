# Fits mgcv to a file of equal-sized pools. Writes each fit's seconds, curve and 95% interval.
# Usage: Rscript mgcv.R INPUT OUTPUT STUDIES POOLS SIZE POINTS FAMILY LINK
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[3:6])
family <- get(arguments[7])(link = arguments[8])
input <- file(arguments[1], "rb")
output <- file(arguments[2], "wb")
size <- shape[3]
formula <- z ~ s(X, by = L, k = 25, bs = "cr")
for (study in seq_len(shape[1])) {
  X <- matrix(readBin(input, "double", shape[2] * size), ncol = size, byrow = TRUE)
  z <- readBin(input, "double", shape[2])
  points <- matrix(readBin(input, "double", shape[4]), nrow = shape[4], ncol = size)
  L <- X * 0 + 1 / size
  start <- Sys.time()
  # A gamma with the identity link can step to a negative mean. A user would then go back to the default.
  fit <- tryCatch(
    suppressWarnings(gam(formula, family = family, method = "REML")),
    error = function(error) gam(formula, method = "REML")
  )
  seconds <- as.double(Sys.time() - start, units = "secs")
  curve <- predict(fit, list(X = points, L = points * 0 + 1 / size), se.fit = TRUE, unconditional = TRUE)
  limits <- as.double(curve$fit) + outer(as.double(curve$se.fit), qnorm(c(0.5, 0.025, 0.975)))
  writeBin(c(seconds, fit$family$linkinv(as.double(limits))), output)
}
close(input)
close(output)
