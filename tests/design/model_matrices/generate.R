# Draws a table and random formulas, and records what R's model.matrix makes of each.
#
#     Rscript generate.R [folder] [count] [seed]
#
# It writes table.csv and formulas.csv. The stored ones are from R 4.2.2, with the defaults.

library(splines)
arguments <- commandArgs(trailingOnly = TRUE)
given <- function(position, default) if (is.na(arguments[position])) default else arguments[position]
folder <- given(1, ".")
count <- as.integer(given(2, 500))
set.seed(as.integer(given(3, 1)))
icuSetCollate(locale = "en_US")

# The table. The last rows are held back, to be predicted.
size <- 100
held_back <- 97:100
column_of <- function(values) sample(rep_len(values, size))
table <- data.frame(
  y = round(rnorm(size), 3),
  a = round(rnorm(size), 2),
  b = round(rnorm(size, 1, 2), 2),
  p = round(runif(size, 0.5, 4), 2),
  k = column_of(1:4),
  m = column_of(-3:6),
  u = column_of(c(TRUE, FALSE)),
  v = column_of(c(TRUE, FALSE, FALSE)),
  g = column_of(c("\u00c1vila", "burgos", "C\u00e1diz")),
  h = column_of(c("no", "Yes")),
  code = column_of(c("1", "2", "10")),
  band = factor(column_of(c("low", "mid", "high")), c("low", "mid", "high"))
)

# The grammar. Each <kind> is replaced by one of its forms, and at the greatest depth by a leaf.
leaves <- list(
  number = c("a", "b", "p", "k", "m", "a", "b", "p"),
  constant = c("2", "3", "0.5", "-1", "1.5", "2L", "1e-1", "pi", "TRUE"),
  positive = c("p", "k"),
  integer = c("k", "m"),
  condition = c(
    "u", "v", "a > 0", "b <= 1", "p >= 2", "k == 2", "m != 0", "h == 'Yes'", "'burgos' != g",
    "code == 1", "10 == code", "k == '3'", "band == 'mid'", "k %in% c(1, 3)", "m %in% -1:2",
    "code %in% 1:2", "k %in% c('2', '4')", "band %in% c('low', 'high')", "u == TRUE", "v == F"
  ),
  text = c("g", "h", "'other'", "'Zed'", "'\u00e9t\u00e9'"),
  factor = c("g", "h", "band", "factor(k)", "factor(code)", "as.factor(u)"),
  variable = c("a", "b", "p", "u", "v", "g", "h", "band"),
  terms = "<variable>"
)
forms <- list(
  number = c(
    "<number> + <number>", "<number> - <number>", "<number> * <number>", "<number> / <positive>",
    "<number> * <constant>", "<constant> - <number>", "-<number>", "(<number>)", "(<number>)^2",
    "<number>^2", "<positive>^<constant>", "2^-<integer>", "<integer> %% 3", "<integer> %/% 2",
    "<number> * <integer> %% -4", "<number> %/% 0.25", "(<condition>) + (<condition>)",
    "(<condition>) - (<condition>)", "<number> * (<condition>)", "-(<condition>)",
    "(<number> * !<condition>)", "<number> + <integer> %in% 2:3", "<call>", "<call>", "<call>"
  ),
  call = c(
    "log(<positive>)", "log(<positive>, 2)", "log(base = 10, x = <positive>)", "log1p(<positive>)",
    "log2(<positive>)", "log10(<positive>)", "sqrt(<positive>)", "exp(<condition>)",
    "expm1(sin(<number>))", "cos(<number>)", "tan(<integer>)", "abs(<number>)", "floor(<number>)",
    "ceiling(<number>)", "round(<number>)", "round(b, 1)", "round(<number>, digits = 1)",
    "round(7 * <integer>, -1)", "pmax(<number>, <constant>)", "pmax(<number>, <number>, <number>)",
    "pmin(<number>, <number>, <constant>, na.rm = TRUE)", "pmin(<condition>, <number>)",
    "ifelse(<condition>, <number>, <number>)", "ifelse(<condition>, 1, -2)",
    "ifelse(no = <number>, test = <condition>, yes = <constant>)", "ifelse(a > 0, log(a), 0)",
    "as.numeric(<condition>)", "as.numeric(code)", "scale(<number>)",
    "scale(<number>, center = FALSE)", "scale(<number>, 1, 2)", "I(<number> - mean(<number>))",
    "I(<number> / sd(<number>))", "I(a - median(b, na.rm = TRUE))", "I(p / max(p) - min(<number>))",
    "I(<number> / sum(<condition>))"
  ),
  positive = c("<positive> + <positive>", "(abs(<number>) + 1)", "exp(a)", "pmax(<number>, 0.5)"),
  integer = c("(<integer> - <integer>)", "-<integer>", "(<integer> * 2)", "(u + v + k)"),
  condition = c(
    "<number> > <number>", "<number> < <constant>", "<integer> == <integer>", "!<condition>",
    "<condition> & <condition>", "<condition> | <condition>", "!(<condition>)", "(<condition>)",
    "<integer> %% 2 == 0", "<integer> & <condition>", "<text> == h", "(<condition>) != (<condition>)",
    "a > 0 & log(a) > -1", "ifelse(<condition>, <condition>, <condition>)"
  ),
  text = c("ifelse(<condition>, <text>, <text>)", "ifelse(<condition>, 'Low', 'high')"),
  factor = c(
    "factor(<integer> %% 3)", "factor(<condition>)", "ifelse(<condition>, <text>, <text>)",
    "factor(k, levels = 4:1)", "factor(code, levels = c(10, 2, 1))", "factor(x = h)",
    "factor(k, labels = c('w', 'x', 'x', 'z'))", "relevel(factor(<factor>), ref = 2)",
    "relevel(band, 'high')", "relevel(factor(k + 1), 3)", "relevel(factor(k), ref = '3')",
    "cut(<number>, 3)", "cut(<number>, c(-Inf, 0, 1, Inf), right = FALSE)",
    "cut(k, c(1, 2, 4), include.lowest = TRUE)", "cut(p, breaks = 0:4, labels = c(1, 2, 3, 3))",
    "C(band, contr.sum)", "C(factor(k), contr.helmert)", "C(band, contr.poly)", "C(band, contr.SAS)",
    "C(factor(g), contr.treatment)"
  ),
  basis = c(
    "poly(<number>, 2)", "poly(p, degree = 3)", "poly(<number>, 2, raw = TRUE)", "bs(p, df = 4)",
    "bs(b, knots = c(0, 2), degree = 2)", "bs(a, 3, NULL, 1)", "splines::ns(<number>, df = 2)",
    "ns(p, knots = c(1.5, 3))", "ns(a, 3, Boundary.knots = c(-1, 1))",
    "bs(a, df = 5, Boundary.knots = c(-1.5, 1))"
  ),
  variable = c(
    "I(<number>)", "I(<number>)", "<call>", "<call>", "I(<condition>)", "<factor>", "<factor>",
    "<basis>", "a", "b", "u", "g"
  ),
  terms = c(
    "<variable>", "<variable>", "<terms> + <terms>", "<terms> + <terms>", "<terms> + <variable>",
    "<variable>:<variable>", "<variable> * <variable>", "<variable>/<variable>",
    "(<terms>) * <variable>", "(<terms>):<variable>", "(<terms>)/<variable>",
    "(<variable> + <variable> + <variable>)^2", "<variable> + <variable> %in% (<terms>)",
    "a * <variable> - a"
  ),
  formula = c(
    rep("<terms>", 14), "<terms> - 1", "0 + <terms>", "-1 + <terms> + 1", "<terms> - 0",
    "<terms> + offset(<number>)", "<terms> + offset(<number>)", "<terms> + <slip>"
  ),
  # What R reads in a way that is seldom meant, or refuses.
  slip = c(
    "(a - 5)^2", "(b - 1)^2", "2 * a", "(a + 1):b", "I(log(a) > 0)", "I(a * c(1, 2))",
    "I(g > 'b')", "pmax(a, g)", "max(a, 0)", "poly(a, b)", "I(a < b < p)", "sqrt(p, b)",
    "poly(a, deg = 2)", "I(g + 1)", "k^2", "-b", "a:offset(b)"
  )
)

pick <- function(options) options[sample.int(length(options), 1)]

draw <- function(kind, depth) {
  is_leaf <- !is.null(leaves[[kind]]) && (is.null(forms[[kind]]) || runif(1) < (depth - 1) / 5)
  text <- pick(if (is_leaf) leaves[[kind]] else forms[[kind]])
  while (length(slot <- regmatches(text, regexpr("<[a-z]+>", text)))) {
    text <- sub(slot, draw(gsub("[<>]", "", slot), depth + 1), text, fixed = TRUE)
  }
  text
}

# A matrix is recorded by two sums that do not depend on the order of its columns, and its span
# and offset by a least-squares fit. `predicted` is left out where R would compute a statistic
# again from the new rows.
describe <- function(formula) {
  fitted_rows <- table[-held_back, ]
  frame <- model.frame(as.formula(formula), fitted_rows, na.action = na.fail, drop.unused.levels = TRUE)
  matrix <- model.matrix(attr(frame, "terms"), frame)
  fit <- lm(as.formula(formula), fitted_rows)
  weighted <- colSums(matrix * sin(seq_len(nrow(matrix))))
  relearns <- grepl("(mean|sd|median|\\bmin|\\bmax|\\bsum|scale|cut)\\(", formula)
  predicted <- if (relearns) NA else tryCatch(sum(predict(fit, table[held_back, ])), error = function(e) NA)
  c(
    columns = ncol(matrix), rank = fit$rank, sum = sum(weighted), squares = sum(weighted^2),
    rss = deviance(fit), predicted = predicted
  )
}

formulas <- character()
while (length(formulas) < count) {
  formulas <- union(formulas, paste("y ~", draw("formula", 0)))
}
refused <- c(columns = NA, rank = NA, sum = NA, squares = NA, rss = NA, predicted = NA)
records <- lapply(formulas, function(formula) {
  tryCatch(suppressWarnings(describe(formula)), error = function(e) refused)
})
write <- function(frame, name) {
  write.csv(frame, file.path(folder, name), row.names = FALSE, na = "", fileEncoding = "UTF-8")
}
write(table, "table.csv")
write(data.frame(formula = formulas, signif(do.call(rbind, records), 9)), "formulas.csv")
