# Rscript bam.R IN.csv TERMS
# Prints bam's shortest time on one thread or two, and its log-loss on the pools that it fitted.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
pools <- read.csv(arguments[1], stringsAsFactors = TRUE)
pools$year <- factor(pools$year)
formula <- as.formula(paste("test_code ~ offset(log(total)) +", arguments[2]))
times <- c()
for (threads in c(1, 2, 1, 2, 1)) {
  times <- c(times, system.time(fit <- bam(formula, data = pools, family = binomial("cloglog"),
    discrete = TRUE, nthreads = threads))[["elapsed"]])
}
cat(min(times), deviance(fit) / 2 / nrow(pools), "\n")
