# Small-area rates by mgcv's bam: a smooth of age for each year, and each area's random level,
# slopes in age and age squared, and level in each year.
# Rscript bam_areas.R births.csv rates.csv prints the seconds, on the clock and of the processor.
suppressMessages(library(mgcv))

files <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(files[1])
cells <- transform(
  cells,
  area = factor(population), period = factor(year),
  z = as.vector(scale(age)), z2 = as.vector(scale(age))^2 - 1
)
spent <- system.time({
  model <- bam(
    births ~ period + s(age, by = period) + s(area, bs = "re") + s(area, z, bs = "re") +
      s(area, z2, bs = "re") + s(area, period, bs = "re"),
    offset = log(exposure), family = poisson, data = cells[cells$exposure > 0, ], discrete = TRUE
  )
})
rate <- rep(0, nrow(cells))
rate[cells$exposure > 0] <- fitted(model) / cells$exposure[cells$exposure > 0]
write.csv(data.frame(rate = rate), files[2], row.names = FALSE)
cat(spent[["elapsed"]], spent[["user.self"]] + spent[["sys.self"]])
