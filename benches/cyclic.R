# Fits mgcv's cyclic curve, of period 1, to equal-sized pools. Writes each curve and 95% interval.
# Usage: Rscript cyclic.R INPUT OUTPUT STUDIES POOLS SIZE POINTS LINK
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[3:6])
input <- file(arguments[1], "rb")
output <- file(arguments[2], "wb")
size <- shape[3]
points <- matrix(readBin(input, "double", shape[4]), nrow = shape[4], ncol = size)
for (study in seq_len(shape[1])) {
  X <- matrix(readBin(input, "double", shape[2] * size), ncol = size, byrow = TRUE)
  z <- readBin(input, "double", shape[2])
  L <- X * 0 + 1 / size
  fit <- gam(z ~ s(X, by = L, k = 25, bs = "cc"),
    family = Gamma(link = arguments[7]), knots = list(X = c(0, 1)), method = "REML"
  )
  curve <- predict(fit, list(X = points, L = points * 0 + 1 / size), se.fit = TRUE, unconditional = TRUE)
  limits <- as.double(curve$fit) + outer(as.double(curve$se.fit), qnorm(c(0.5, 0.025, 0.975)))
  writeBin(fit$family$linkinv(as.double(limits)), output)
}
close(input)
close(output)
