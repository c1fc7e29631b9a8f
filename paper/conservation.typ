#import "style.typ": *

= Beyond the paper: means by area <by-area>

The paper averages the hexagons whose centres lie in an input cell, and so do all the global runs above. Those
hexagons do not fill the cell, and are not centred on it. A check by area, as conservative remapping makes it,
therefore finds misses, and a gradient comes back with a ripple. An input cell that holds no centre is not constrained
at all. We can instead weight each hexagon by its overlap with each input cell. Cells too narrow for the hexagons to
tell apart are then constrained in groups, which keeps the global mean. @conservation compares the two rules.

#data-table("conservation", placement: none)[
  The SPDE under each rule. Above: one member of the global run on #raw(results.config.global.grid), averaged by area;
  cells' means are checked between 60° S and 60° N. Below: the function $400 + 3 z + 2 sin(3 x) cos(2 y)$ of the unit
  vector, downscaled from cells of 4° by 5° to #raw(results.config.global.smooth_grid), and scored within 70° of the equator.
] <conservation>
