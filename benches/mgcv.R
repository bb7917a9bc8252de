# Fits mgcv to a file of equal-sized pools, and writes each fit's seconds and predictions.
# Usage: Rscript mgcv.R INPUT OUTPUT STUDIES POOLS SIZE POINTS
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[3:6])
input <- file(arguments[1], "rb")
output <- file(arguments[2], "wb")
size <- shape[3]
for (study in seq_len(shape[1])) {
  X <- matrix(readBin(input, "double", shape[2] * size), ncol = size, byrow = TRUE)
  z <- readBin(input, "double", shape[2])
  points <- matrix(readBin(input, "double", shape[4]), nrow = shape[4], ncol = size)
  L <- X * 0 + 1 / size
  start <- Sys.time()
  fit <- gam(z ~ s(X, by = L, k = 25, bs = "cr"), method = "REML")
  seconds <- as.double(Sys.time() - start, units = "secs")
  curve <- predict(fit, list(X = points, L = points * 0 + 1 / size))
  writeBin(c(seconds, as.double(curve)), output)
}
close(input)
close(output)
