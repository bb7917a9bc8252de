# Times KernSmooth's bandwidth rule and its curve on 401 points, the best of three and of seven runs.
# Usage: Rscript kernsmooth.R INPUT OUTPUT N
suppressMessages(library(KernSmooth))
arguments <- commandArgs(trailingOnly = TRUE)
data <- matrix(readBin(arguments[1], "double", 2 * as.integer(arguments[3])), ncol = 2)
x <- data[, 1]
y <- data[, 2]
seconds <- function(call, repeats) {
  min(replicate(repeats, {
    start <- Sys.time()
    call()
    as.double(Sys.time() - start, units = "secs")
  }))
}
writeBin(
  c(seconds(function() dpill(x, y), 3), seconds(function() locpoly(x, y, bandwidth = 0.1), 7)),
  arguments[2]
)
