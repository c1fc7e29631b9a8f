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
