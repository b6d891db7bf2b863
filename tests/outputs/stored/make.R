# Writes the R files in this folder: Rscript make.R. book.xls was written with xlwt.
soil <- factor(rep(c("sand", "clay"), 3))
saveRDS(data.frame(n = 1:6, soil, count = c(5L, NA, 7L, 1L, 2L, 9L), ok = c(TRUE, NA)), "frame.rds")
set.seed(1)
design <- data.frame(a = runif(8), b = runif(8))
results <- data.frame(peak = design$a + 2 * design$b, low = design$a)[sample(8), ]
labelled <- as.matrix(results)
model <- function(x) stop("never run")
save(design, results, labelled, model, file = "study.RData")
saveRDS(list(a = 1:2000000000), "long_sequence.rds")
a <- design$a
kind <- factor(c("sand", "clay", NA, "sand", "clay", "clay", "sand", "sand"), ordered = TRUE)
saveRDS(list(a = a, kind = kind, y = 2 * a, fit = y ~ a, series = lapply(a, function(x) x * 1:3)), "list.rds")
nested <- design
nested$Y <- outer(a, 1:3)
nested$peak <- 3 * a
saveRDS(nested, "nested.rds")
