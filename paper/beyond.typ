#import "style.typ": *

#let validation = results.validation
#let target(name) = validation.targets.at(name)

= Beyond the paper: do the members look like nature? <beyond>

The paper never compares a member with a real fine field. We average real fields over blocks, downscale them again,
and score the result against the original. The yardstick is a bicubic spline, corrected until its block means match.
Roughness is a member's mean squared difference between neighbours, over the truth's. Coverage is by the truth's rank
among the members, and their CRPS is corrected for their number.

We also add a third model, which the paper suggests but does not try: the Matérn field of Lindgren, Rue and Lindström
(2011),
$ (kappa^2 - nabla dot H(s) nabla) delta = sqrt(v(s)) cal(W), $
with white noise $cal(W)$, discretised by finite elements on the fine cells. Its variance $v$ and anisotropy $H$ vary
over space, and are estimated from the coarse field. It has no low-rank term, and shares the other models'
conditioning (@spde). Its members have heavy tails (@series).

The targets are an RMSE of at most #target("rmse_vs_spline").at(1) times the spline's, a CRPS of at most
#target("crps_vs_spline").at(1) times the spline's mean absolute error, 95% intervals that cover between
#target("coverage_95").at(0) and #target("coverage_95").at(1), and a roughness between #target("roughness").at(0) and
#target("roughness").at(1). The SPDE meets all of them in #validation.met of #validation.cases cases (@validation,
@scores, @example). Its level of fine variance is an extrapolation below the coarse cells, with constants calibrated on
real fields. The samples `jacksboro_elevation` and `topobathy` were among those, and with `hadisst` among those that
set its tails, so they are not an independent test.
A field whose spectrum bends just below the coarse cell cannot be told from one that does not.

#data-table("validation", left-columns: (0, 2, 7), size: 8pt)[
  Real fields, averaged and downscaled. RMSE and CRPS are over the spline's RMSE and mean absolute error.
] <validation>

#picture("fig11_global_spde")[
  The SPDE on the global field, by the paper's rule of centres, with zooms where a grid would be most likely to leave a mark. Each zoom shares its
  colour scale with the input above it. Around the pole an input cell holds at most one hexagon, which then has to
  take its value.
] <spde>
#picture("fig12_validation_scores")[The scores of @validation, with the targets shaded.] <scores>
#picture("fig13_validation_example", width: 78%)[
  The field "#results.config.validation.fields.at(0).name" under each method. A calibrated ensemble has the truth's
  semivariogram and a flat rank histogram.
] <example>
