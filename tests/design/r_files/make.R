# Writes the files that test_r_files.py reads. Run it in this folder, with sf and sp.
library(sf)
library(sp)

table <- data.frame(
  count = c(3L, NA, 5L), x = c(0.5, NA, -2), code = c("NA", NA, "Do\u00f1a"),
  level = factor(c("low", NA, "high"), c("low", "high"), ordered = TRUE),
  flag = c(TRUE, NA, FALSE), day = as.Date(c("2020-03-01", NA, "1969-12-31")),
  time = as.POSIXct("2020-03-01 12:00", tz = "Europe/Paris"), row = 1:3,
  latin = iconv("\u00c1vila", "UTF-8", "latin1"), row.names = c("a", "b", "c")
)
table$scaled <- scale(1:3)
table$pair <- cbind(s = 1:3, f = 4:6)
table$sex <- structure(c(2, 1, 2), labels = c(male = 1, female = 2), class = "haven_labelled")
saveRDS(table, "table.rds")

square <- function(from, to) cbind(c(from, to, to, from, from), c(from, from, to, to, from))
shapes <- st_sfc(
  st_multipolygon(list(list(square(10, 12)), list(square(0, 4), square(1, 2)))),
  st_polygon(list(square(4, 6))),
  crs = 32633
)
areas <- st_sf(y = c(7, 8), shape = shapes)
sp_areas <- as(areas, "Spatial")
points <- st_sf(y = 1:2, geometry = st_sfc(st_point(c(1, 2, 3), "XYM"), st_point(dim = "XYM")))
sp_points <- data.frame(east = c(1, 2), north = c(3, 4), y = c(5, 6))
coordinates(sp_points) <- ~ east + north
sp_points@proj4string@projargs <- "+init=epsg:4326 +proj=longlat +datum=WGS84"
grid <- SpatialGridDataFrame(GridTopology(c(10, 20), c(1, 2), c(3, 2)), data.frame(y = 1:6))
grid$east <- coordinates(grid)[, 1]
grid$north <- coordinates(grid)[, 2]
study <- list(cases = data.frame(y = 1:4)[c(4, 2), , drop = FALSE], year = 2020)
listed <- data.frame(y = 1:2)
listed$parts <- list(1, 2:3)
helper <- function(x) x + 1
neighbours <- structure(list(2L, c(1L, 3L), 2L, 0L), class = "nb")
save(
  areas, sp_areas, points, sp_points, grid, study, listed, helper, neighbours,
  file = "workspace.RData", compress = "xz"
)

mislabelled <- data.frame(name = "\xc8rnomelj")
Encoding(mislabelled$name) <- "UTF-8"
save(mislabelled, helper, file = "mislabelled.rda", version = 2)
