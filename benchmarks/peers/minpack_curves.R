# Ten curves in R, fitted one schedule at a time by minpack.lm from the start and box given.
# Rscript minpack_curves.R jobs.csv ssr.csv prints the seconds spent fitting.
suppressMessages(library(minpack.lm))

hadwiger <- function(x, a, b, c) a * b / c * (c / x)^1.5 * exp(-b * b * (c / x + x / c - 2))
bell <- function(x, c, mu, sigma) c * exp(-((x - mu) / sigma)^2)
skewed <- function(x, p, beta) {
  z <- (x - p[2]) / p[3]
  2 * p[1] / p[3] * dnorm(z) * pnorm(z * (p[4] + beta * z * z))
}
spline <- function(x, p) {
  rise <- max(p[3] - p[2], 1e-3)
  h <- max(p[4] - p[3], 1e-3)
  W <- min(0.75, 0.25 + 0.025 * rise)
  L <- min(max(50 - p[4], h / 3), 3 * h)
  c3 <- (1 / h - 1 / L) / (h + L)
  first <- 1 / (W * rise^2)
  bends <- c(first, first - first / (1 - W), -2 / (3 * h * h) - c3 / 3, c3, 2 / (3 * L * L) - c3 / 3)
  past <- x - rep(c(p[2], p[2] + W * rise, p[3], p[3] + h / 2, p[4] + L / 2), each = length(x))
  basis <- (past > 0) * past * past
  dim(basis) <- c(length(x), 5)
  (x < p[4] + L) * p[1] * drop(basis %*% (bends - c(0, bends[-5])))
}
curves <- list(
  hadwiger = function(x, p) hadwiger(x, p[1], p[2], p[3]),
  hadwiger_mixture = function(x, p) {
    hadwiger(x, p[1] * p[2], p[3], p[5]) + hadwiger(x, p[1] * (1 - p[2]), p[4], p[6])
  },
  gamma = function(x, p) p[1] * dgamma(x - p[4], p[2], scale = p[3]),
  beta = function(x, p) p[1] * dbeta((x - p[4]) / (p[5] - p[4]), p[2], p[3]) / (p[5] - p[4]),
  pk1 = function(x, p) bell(x, p[1], p[2], p[3 + (x > p[2])]),
  pk2 = function(x, p) bell(x, p[1], p[3], p[5]) + bell(x, p[2], p[4], p[6]),
  pk3 = function(x, p) bell(x, p[1], p[3], p[5 + (x > p[3])]) + bell(x, p[2], p[4], p[7]),
  quadratic_spline = spline,
  skew_normal = function(x, p) skewed(x, p, 0),
  fgsn = function(x, p) skewed(x, p, p[5])
)

files <- commandArgs(trailingOnly = TRUE)
jobs <- read.csv(files[1], colClasses = "character")
numbers <- lapply(jobs[-1], function(column) lapply(strsplit(column, " "), as.numeric))
ssr <- numeric(nrow(jobs))
seconds <- system.time(for (i in seq_along(ssr)) {
  curve <- curves[[jobs$model[i]]]
  x <- numbers$x[[i]]
  rates <- numbers$rates[[i]]
  found <- suppressWarnings(nls.lm(
    numbers$start[[i]], numbers$lower[[i]], numbers$upper[[i]], function(p) curve(x, p) - rates
  ))
  ssr[i] <- found$deviance
})[["elapsed"]]
write.csv(data.frame(ssr), files[2], row.names = FALSE)
cat(seconds)
