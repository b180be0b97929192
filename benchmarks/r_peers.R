# Rscript r_peers.R FOLDER PACKAGE P LEVEL: fits FOLDER/data.csv, writes FOLDER/loadings.csv, and
# prints the seconds that the fit took.
arguments <- commandArgs(trailingOnly = TRUE)
x <- as.matrix(read.csv(file.path(arguments[1], "data.csv"), header = FALSE))
p <- as.integer(arguments[3])
level <- as.numeric(arguments[4])
fit <- switch(arguments[2],
  elasticnet = function() elasticnet::spca(x, p, rep(level, p), sparse = "varnum")$loadings,
  sparsepca = function() sparsepca::spca(x, p, alpha = level, verbose = FALSE)$loadings,
  irlba = function() irlba::ssvd(x, p, n = level)$v
)
invisible(suppressMessages(loadNamespace(arguments[2])))
times <- c()
while (length(times) < 5 && sum(times) < 1) {
  set.seed(0)
  began <- Sys.time()
  loadings <- fit()
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
}
write.table(loadings, file.path(arguments[1], "loadings.csv"), row.names = FALSE, col.names = FALSE)
cat(min(times), "\n")
