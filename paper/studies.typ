#import "style.typ": *

#let (config, ek, toy, global) = (results.config, results.ek, results.toy, results.global)
#let adaptive = toy.rows.adaptive_frk
#let seeds = config.seeds.len()

= Downscaling a simulated field

A field with a linear trend, an exponential covariance and a nugget is drawn on #config.synthetic.cells by
#config.synthetic.cells cells and averaged #config.synthetic.factor by #config.synthetic.factor. Then
#(100 * config.synthetic.held_out)% of the averages are withheld (@synthetic, @synthetic-zoom). EK is kriging with the
true parameters. PK treats the averages as point values, and fits the trend, sill, range and nugget by maximum
likelihood. FRK and FGP know the nugget and use #config.synthetic.basis_counts.map(n => n * n).sum() equally spaced
functions.

#data-table("table1")[
  Mean squared prediction error over all fine cells and #seeds seeds. A method's own forecast is its mean predictive
  variance.
] <table1>

EK's expected MSPE is known exactly: it is its own forecast, #ek.expected_mspe. Our mean is #ek.mspe with a standard
error of #ek.error, which #if ek.agrees [agrees with it] else [*does not agree* with it]. The paper's EK figure lies
#ek.paper_distance standard deviations of a single draw from that expectation.
#if results.outside_range.len() > 0 [
  The paper's figures for #results.outside_range.join(", ", last: " and ") are outside the range of our seeds
  (@table1). As EK has nothing to estimate, a gap there must come from the draw or the set-up, not from the fitting.
] else [All the paper's figures are within the range of our seeds (@table1).]
The 95% intervals cover #results.coverage.PK of the truth for PK, #results.coverage.FRK for FRK and
#results.coverage.FGP for FGP. FRK has to explain all that its basis misses as white noise, and its members carry
that noise.

#picture("fig02_synthetic", width: 72%)[
  The first seed: the truth, the coarse data with withheld cells in white, and one member from each model.
] <synthetic>
#picture("fig03_synthetic_zoom", width: 56%)[The lower left corner of @synthetic.] <synthetic-zoom>

= Selecting basis functions

The function $f = 50 x exp(-x^2 - y^2)$ is observed with noise on #config.toy.cells by #config.toy.cells points,
except in a block S1 between its two peaks and at a random set S2. Local kriging fits an exponential covariance in
each window of #config.toy.window_s1 (S1) or #config.toy.window_s2 (S2) pixels a side. Simple FRK has equally spaced
functions, laid out as in the authors' #config.toy.simple_bases. @code lists where their code and text differ. Adaptive FRK and FGP share a selection, which on average took #toy.iterations iterations and #toy.seconds s
to reach #adaptive.functions functions (@toy-predictions to @toy-diagnostics). The paper's took #toy.paper.iterations
iterations and #toy.paper.seconds s.

#data-table("table2", left-columns: (0, 1), size: 8.5pt)[
  MSPE against the noise-free function over #seeds seeds. "Noisy" is the mean MSPE against the noisy values, and
  coverage is that of 95% intervals for the function.
  #if config.toy.simple_target == "noisy" [The paper's starred figures are against the noisy values.]
  Times are for fitting and predicting one seed; the smooth basis's includes its wider selections. @gap-filling
  describes our two methods.
] <table2>

@table2 scores every method against both targets, because the noisy values add about #toy.noise to an MSPE. Like for
like, our MSPE on S1 differs from the paper's by #toy.excess.local_kriging for local kriging, and by
#toy.excess.simple_frk_151 and #toy.excess.simple_frk_264 for simple FRK. Adaptive FRK averages #adaptive.mspe_s1
there and ranges from #adaptive.mspe_s1_min to #adaptive.mspe_s1_max over the seeds. The paper's
#adaptive.paper_mspe_s1 is #if toy.within [within] else [outside] that range.

*Why Algorithm 2 struggles in the block.* We fitted each seed's basis to the noise-free function at the observed
points, by least squares. That takes away both the noise and EM, and gives a mean MSPE on S1 of
#adaptive.mspe_noise_free_s1. #if toy.noise_is_blameless [So the fault lies with the basis.] else [So at this size they share
the blame with the basis.] With the block's own values revealed, the same fit gives #adaptive.mspe_revealed_s1. The
function $(1 - u)^4$ has a cusp, and is down to 5% at $u = 0.53$, so one whose bandwidth is the effective range is too
narrow to carry the data's shape into a gap. The selection sees no residual there, and large coefficients that cancel
outside need not cancel inside. The 95% intervals cover #adaptive.coverage_s1 of the truth in S1: EM takes $K$ towards
rank one, and nothing in the model stands for the basis's error.

#picture("fig04_toy_predictions")[
  The first seed: the function, its observations, and adaptive FRK midway through the selection and at its end. Each
  standard error has its own scale, and the errors' is logarithmic beyond 0.1. The standard errors hardly rise towards
  the block's middle, where the errors are largest. The curves in (c) have bands of 1.96 standard errors.
] <toy-predictions>
#picture("fig05_toy_centres")[
  Centres and pseudo-residuals at the start of the selection, midway and at its end. Each map has its own scale. S1 is
  hatched, and the points of S2 are white.
] <toy-centres>
#picture("fig06_toy_diagnostics")[
  The ELMSE of all candidates, and its cutoff, at each iteration.
] <toy-diagnostics>

= The global run

#results.note. It has #global.coarse_cells cells, and is downscaled to #global.fine_cells hexagons with a trend in
latitude. Near the poles #global.unconstrained_cells input cells hold no hexagon's centre; the paper's $A$ divides by
zero there. The paper gives no nugget, and ours
#if config.global.nugget == none [is estimated from the semivariogram as] else [is set to] #global.sigma2_eps.

The selection went from #global.start functions to #global.functions (@history, @global-centres, @global-diagnostics),
and was ended by #(size: [the limit on its size], cutoff: [its cutoff settling], candidates: [a lack of new
candidates]).at(global.stopped_by). The paper's tolerance of #global.paper_tolerance on the cutoff has units, and our
last cutoff is #global.cutoff where the paper's is #global.paper_cutoff. We use #config.global.selection.tolerance.
#if global.paper_rule_size != none [The paper's value would have stopped at #global.paper_rule_size functions.]

We take $"BIC" = -2 ln L + k ln M$, with the constant of the likelihood included and
$k = p + r (r + 1) \/ 2 + q$, for $p$ trend coefficients and $q$ parameters of $Q$. The paper does not say how its BIC
is scaled, and @global compares it with ours per input cell. Local kriging uses the nearest
#config.global.neighbours input cells. @maps and @zoom show members, and @costs what each step took.

#data-table("global", size: 8.5pt)[
  The global run. Values with units are in #results.units, or its square. Where the paper has two figures, they are
  for FRK and FGP. #results.note.
] <global>
#data-table("global_selection")[The global selection. #results.note.] <history>
#data-table("global_costs")[
  Time and memory on one core. The paper used four cores, and twelve for local kriging. An ensemble has
  #config.global.members members, and its time includes writing them.
] <costs>

#picture("fig07_global_centres")[
  Centres and pseudo-residuals at the start of the global selection, midway and at its end.
] <global-centres>
#picture("fig08_global_diagnostics")[
  The ELMSE and its cutoff at each global iteration.
] <global-diagnostics>
#picture("fig09_global_maps")[The input, and one member from each of the paper's models.] <maps>
#picture("fig10_global_zoom")[
  The region around the highest value. On the right are members, drawn as hexagons. On the left they are averaged
  over the input's cells, to be compared with (b).
] <zoom>
