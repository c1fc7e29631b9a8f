#import "style.typ": *

#let (config, toy) = (results.config, results.toy)
#let (smooth, matern) = (toy.rows.adaptive_smooth, toy.rows.matern)
#let against-paper(method) = [
  #if toy.beats_paper.at(method) [below] else [not below] the paper's best of #toy.papers_best]

= Beyond the paper: filling a gap <gap-filling>

The last two methods of @table2 are ours. Neither sees the truth.

*Adaptive smooth* is Algorithm 2 with two changes. A new function's bandwidth is $m$ times the effective range,
while the ELMSE and the separation keep the plain range. And $K$ is not free:
$ K^(-1) = a S^top S + c (L S)^top (L S), $
where $L$ is the lattice's Laplacian and $S$ is taken at every point, those of the gap too. The marginal likelihood
chooses $a$, $c$ and $sigma_xi^2$, and $m$ among #config.toy.widenings.map(str).join(", ", last: " and "); its mean
choice was #smooth.widening. On S1 the MSPE is #smooth.mspe_s1, #against-paper("adaptive_smooth"), and
#smooth.mspe_s1_max for the worst seed. The 95% intervals
cover #smooth.coverage_s1 of the truth there, and #smooth.coverage_s2 on S2.

*Matérn* has no basis. It is a constant, the known noise, and a field on the lattice with the spectrum
$s (kappa^2 + lambda)^(-alpha)$, for the eigenvalues $lambda$ of $-L$, all by exact maximum likelihood. On S1 the MSPE
is #matern.mspe_s1, #against-paper("matern"), and the coverage is #matern.coverage_s1. That owes much to so smooth a
function: $f$ has derivatives of every order, and the mean estimate of $alpha$ is #matern.alpha, where we allow at most
#toy.largest_alpha. It says nothing about gaps in rough fields.

*How they were found.* We picked the form of the first from about forty variants, by their scores on S1, and tried
the second on the same problem. That work used other seeds than the paper's config does, but the same function and
gap, which favours both. So every method is also scored with the block moved onto the function's peak (@gap-scores,
@gaps). The lowest MSPE on the peak is that of #toy.best_on_peak. There the smooth basis scores
#smooth.mspe_peak and covers #smooth.coverage_peak, and the Matérn field scores #matern.mspe_peak and covers
#matern.coverage_peak.

#data-table("gaps", size: 8pt, placement: none)[
  MSPE against the function (mean ± sd over the seeds) and coverage of 95% intervals inside the missing block, for both
  of its positions.
] <gap-scores>

#picture("fig14_toy_gaps", width: 92%)[
  The first seed, about each gap. Errors share a scale that is logarithmic beyond 0.1. The curves cross the gap, each
  on its own scale, with a band of 1.96 standard errors. An interval holds the truth where its band holds zero.
] <gaps>
