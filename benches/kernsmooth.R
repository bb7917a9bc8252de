# Times KernSmooth's bandwidth rule and its curve on 401 points, each the best of three.
# Usage: Rscript kernsmooth.R INPUT OUTPUT N
suppressMessages(library(KernSmooth))
arguments <- commandArgs(trailingOnly = TRUE)
data <- matrix(readBin(arguments[1], "double", 2 * as.integer(arguments[3])), ncol = 2)
x <- data[, 1]
y <- data[, 2]
seconds <- function(call) {
  min(replicate(3, {
    start <- Sys.time()
    call()
    as.double(Sys.time() - start, units = "secs")
  }))
}
writeBin(
  c(seconds(function() dpill(x, y)), seconds(function() locpoly(x, y, bandwidth = 0.1))),
  arguments[2]
)
