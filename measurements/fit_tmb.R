# Fits replicates of li2021-c0 with TMB: Rscript fit_tmb.R DATA.csv RESULTS.csv [random], beside the compiled bam.cpp.
# With `random`, the recruitment deviations are integrated out and their SD is free.
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
dyn.load(dynlib("bam"))
samples <- read.csv(arguments[1])
random <- identical(arguments[3], "random")

age <- 1:12
weight <- 2.5e-8 * (800 * (1 - exp(-0.18 * (age + 1.36))))^3 / 1000
biology <- list(age = age, weight = weight, output = 0.5 * weight * plogis(3 * (age - 2.25)),
                M = 0.2, h = 0.75, n = 200)

fit <- function(rows) {
  began <- proc.time()
  landings <- rows[rows$kind == "landings", ]
  index <- rows[rows$kind == "index", ]
  ages <- function(fleet) matrix(rows$value[rows$kind == "age_comp" & rows$fleet == fleet], ncol = 12, byrow = TRUE)
  data <- c(biology, list(landings = landings$value, landings_cv = landings$cv, index = index$value,
                          index_cv = index$cv, fleet_ages = ages("fleet1"), survey_ages = ages("survey1")))
  # Starting values from the data, as simtest's are: a stock that the largest catch takes a fifth of.
  log_R0 <- log(5 * max(landings$value) / sum(weight * exp(-0.35 * (age - 1))))
  start <- list(log_R0 = log_R0, a50 = c(2, 2), log_slope = c(0.4, 0.4), log_q = -log_R0 - 1,
                log_F = log(0.2 * landings$value / max(landings$value)), initial_dev = rep(0, 11),
                free_dev = rep(0, 29 + random), log_sigma = log(if (random) 0.6 else 0.2))
  model <- MakeADFun(data, start, random = if (random) "free_dev", DLL = "bam", silent = TRUE,
                     map = if (random) list() else list(log_sigma = factor(NA)))
  optimum <- suppressWarnings(nlminb(model$par, model$fn, model$gr, control = list(iter.max = 2000, eval.max = 3000)))
  report <- sdreport(model, getReportCovariance = FALSE)
  spent <- proc.time() - began
  at <- function(name) tail(which(names(report$value) == name), 1)
  data.frame(replicate = rows$replicate[1], objective = optimum$objective, gradient = max(abs(report$gradient.fixed)),
             ssb = report$value[at("ssb")], ssb_se = report$sd[at("ssb")], msy = report$value[at("msy")],
             msy_se = report$sd[at("msy")], r0 = report$value[at("R0")], r0_se = report$sd[at("R0")],
             sigma_r = report$value[at("sigma")], sigma_r_se = report$sd[at("sigma")],
             cpu = spent[["user.self"]] + spent[["sys.self"]], wall = spent[["elapsed"]])
}

write.csv(do.call(rbind, lapply(split(samples, samples$replicate), fit)), arguments[2], row.names = FALSE)
