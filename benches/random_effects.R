# Rscript random_effects.R JOB IN.csv OUT.csv
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2], stringsAsFactors = TRUE)

# For each study: the two standard deviations, then each fixed effect with its standard error.
reml <- function(study) {
  family <- switch(as.character(study$family[1]),
    gaussian = gaussian(), concentration = Gamma("log"), binary = binomial("cloglog"))
  study$site <- factor(study$site)
  study$second <- factor(study$second)
  fit <- gam(y ~ x + exposed + s(site, bs = "re") + s(second, bs = "re"),
    data = study, family = family, method = "REML")
  invisible(capture.output(deviations <- gam.vcomp(fit)))
  c(deviations[1:2], t(summary(fit)$p.table[2:3, 1:2]))
}

# Each pool's chance of reading positive, from the other folds.
held_out <- function() {
  data$year <- factor(data$year)
  chances <- numeric(nrow(data))
  for (fold in unique(data$fold)) {
    fit <- bam(test_code ~ s(week) + year + spp + s(trap_id, bs = "re") + offset(log(total)),
      data = data[data$fold != fold, ], family = binomial("cloglog"), discrete = TRUE,
      drop.unused.levels = FALSE)
    chances[data$fold == fold] <- predict(fit, data[data$fold == fold, ], type = "response")
  }
  chances
}

found <- if (arguments[1] == "reml") t(sapply(split(data, data$study), reml)) else held_out()
write.table(found, arguments[3], sep = ",", row.names = FALSE, col.names = FALSE)
