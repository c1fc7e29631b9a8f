= Corrections to the paper

We derived the updates of the paper's Appendix A afresh, and test them against dense algebra. Let $mu$ and $V$ be
the conditional mean and covariance of $eta$, $e = tilde(Y) - A X beta$, and $G = (A S)^top D (A S)$.

+ The last term of the $Q$ function is printed as $mu^top V mu$. It should be $mu^top (G + K^(-1)) mu$, so that
  $ -2 Q = ln abs(K) + ln abs(D^(-1)) + e^top D e - 2 e^top D A S mu + tr[(G + K^(-1))(V + mu mu^top)]. $
+ The update of $sigma_xi^2$ lacks the matching term. With $W = (A A^top)^(-1)$ it is
  $ sigma_xi^2 = 1 / M {(e - A S mu)^top W (e - A S mu) + tr[(A S)^top W (A S) V]} - sigma_epsilon^2. $
+ FGP's objective lacks that term too, and has $ln abs(D)$ for $ln abs(D^(-1))$. It is
  $ f(tau^2, gamma) = ln abs(D^(-1)) + (e - A S mu)^top D (e - A S mu) + tr(G V). $
+ The matrix $D$ printed below it has both variances inverted. It is
  $D = [tau^2 A (I - gamma H)^(-1) A^top + sigma_epsilon^2 A A^top]^(-1)$.
+ Section 4 of the paper counts its starting functions once as 32 and once as 36. They are the 32 centres of the ISEA3H
  grid at resolution 1.
+ Its Section 2.4 puts new centres at least 1.5 bandwidths apart, while its Algorithm 2 says two thirds of one. We
  follow the algorithm.

== The authors' code and their text <code>

The paper's Table 2 follows the code (github.com/pulongma/SpatialDownscaling). By default we follow it in the
first three of these points. The text's versions are options of the config.

+ Local kriging's windows are 17 and 5 pixels a side. The text says 15 and 6.
+ Simple FRK's 9 by 9 functions have the bandwidth of the 7 by 7 ones, 2.0, where the rule gives 1.5. The functions
  centred in S1 are dropped, which leaves 151 and 264.
+ Simple FRK is scored against the noisy values, but local kriging and adaptive FGP against the function.
+ S2 has a tenth of all the points. The text, which we follow, has a tenth of those outside S1.
+ Local kriging has a mean of zero and a sill of at most 10, and simple FRK has no trend. We estimate a constant in
  both, and do not cap the sill at 10.
