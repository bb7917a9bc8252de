# Fits mgcv to a file of varying coefficients, and writes its seconds and its four curves.
# Usage: Rscript vcm.R INPUT OUTPUT POOLS SIZE POINTS
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[3:5])
input <- file(arguments[1], "rb")
by_pool <- function() matrix(readBin(input, "double", shape[1] * shape[2]), ncol = shape[2], byrow = TRUE)
z <- by_pool()[, 1]
U <- by_pool()
L1 <- by_pool()
L2 <- by_pool()
L3 <- by_pool()
L4 <- by_pool()
points <- matrix(readBin(input, "double", shape[3]), nrow = shape[3], ncol = shape[2])
close(input)
precision <- 1 / rowSums(L1^2)
seconds <- Inf
for (run in 1:3) {
  start <- Sys.time()
  fit <- gam(z ~ s(U, by = L1) + s(U, by = L2) + s(U, by = L3) + s(U, by = L4),
             weights = precision, method = "REML")
  seconds <- min(seconds, as.double(Sys.time() - start, units = "secs"))
}
share <- points * 0 + 1 / shape[2]
terms <- predict(fit, list(U = points, L1 = share, L2 = share, L3 = share, L4 = share), type = "terms")
terms[, 1] <- terms[, 1] + attr(terms, "constant")
writeBin(c(seconds, as.double(terms)), arguments[2])
