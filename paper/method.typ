#import "style.typ": *

= The method

An observing system simulation experiment tries an instrument on a made-up atmosphere, the nature run (@osse). The
instrument sees finer detail than most models produce, so that detail has to be supplied without changing what the
model says.

#figure(image(results.figures.fig01_osse), caption: [
  An observing system simulation experiment. The nature run is both the source of the observations and the truth
  that forecasts are judged by.
]) <osse>

*Model.* On $N$ fine cells the field is
$ Y = X beta + S eta + delta + epsilon, quad eta tilde cal(N)(0, K), quad delta tilde cal(N)(0, Q^(-1)),
  quad epsilon tilde cal(N)(0, sigma_epsilon^2 I). $
The $r$ columns of $S$ are compactly supported basis functions, and $K$ is unrestricted. Fixed rank kriging (FRK)
takes $Q = I \/ sigma_xi^2$. The fused Gaussian process (FGP) takes $Q = (I - gamma H) \/ tau^2$, where $H$ marks
neighbours. The data are $M$ coarse values $tilde(Y) = A Y$, where each row of $A$ averages the fine cells whose
centres lie in one coarse cell. A coarse cell that holds no centre is left out.

*Members.* With $Sigma$ the covariance of $Y$, a member is an unconditional draw $Y_0$ plus the kriging of its misfit,
$Y_0 + Sigma A^top (A Sigma A^top)^(-1) (tilde(Y) - A Y_0)$. We solve for it with $Q$ and $A$ in one saddle-point
matrix, which needs one sparse factorisation and allows $sigma_epsilon^2 = 0$. Standard deviations are exact, given the
estimated parameters.

*Fitting.* Write $D^(-1) = A (Q^(-1) + sigma_epsilon^2 I) A^top$. For fixed $Q$, an EM step for $beta$ and $K$ needs
only the Gram matrix of $[A X, A S, tilde(Y)]$ under $D$, and so no sparse solve. We accelerate these steps by
SQUAREM (Varadhan and Roland 2008). For FGP we alternate them with a search of the marginal likelihood over $tau^2$
and $gamma$. One field cannot determine a free $K$: the likelihood keeps rising as $K$ approaches rank one. The
stopping rule is therefore part of the estimator. Ours stops when a cycle lowers $-2 ln L$ by less than
#results.config.em.tolerance, or after #results.config.em.max_cycles cycles. Near that limit the low-rank term has
almost no conditional variance, which matters for coverage in large gaps.

*Basis selection.* Each iteration fits FRK, fits an exponential semivariogram to the residuals around every data
point, and takes the residuals' mean square within its effective range: the ELMSE. Points above a cutoff become
centres, worst first, unless they lie within two thirds of the range of one just added. The range is the bandwidth.
The paper gives no window for these semivariograms. Ours has a radius of #results.config.toy.variogram_window in the
toy study and #results.config.global.selection.window_km km on the globe, and ranges run from four
spacings of the data to three times that radius.
