"""The noise that drives a slice's members."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from naturerun.coherence.fitting import Coherence
from naturerun.coherence.waves import WaveNoise
from naturerun.solvers.noise import Noise, NoiseSource

BURSTS = 3  # the term of a noise source that they use
BURST_SD = 0.5  # of the logarithm of the factor on the noise


@dataclass(frozen=True)
class SliceNoise:
    """detail: drives the model. bursts: says where the detail is large, and is the same for all variables.

    anchored: each cell of the target has noise of its own, which a change of mask does not move.
    """

    detail: NoiseSource
    bursts: NoiseSource
    anchored: bool = False

    @classmethod
    def independent(cls, seed: int, number: int) -> "SliceNoise":
        """number: which slice of the file this is."""
        return cls(Noise((seed, number)), Noise((seed, number)))

    @classmethod
    def coherent(cls, coherence: Coherence, seed: int, *, indices: Mapping[str, int], variable: int) -> "SliceNoise":
        detail, bursts = (WaveNoise(coherence, seed, indices=indices, variable=k) for k in (variable, 0))
        return cls(detail, bursts, anchored=True)


@dataclass(frozen=True)
class OnCells:
    """A source's noise for a whole mesh of `size` cells, at some of them. Terms of other sizes pass through."""

    source: NoiseSource
    cells: np.ndarray
    size: int

    def field(self, term: int, member: int, size: int) -> np.ndarray:
        if size != len(self.cells) or size == self.size:
            return self.source.field(term, member, size)
        return self.source.field(term, member, self.size)[self.cells]

    def spare(self) -> "OnCells":
        return replace(self, source=self.source.spare())


@dataclass(frozen=True)
class Bursty:
    """White noise times an independent lognormal field, which is smooth over a coarse cell and has a mean square of 1.

    That gives members heavy tails, and leaves their mean and covariance exactly as they are.
    blend: (N, M) weights with rows of length one, from the coarse cells on which `bursts` lies.
    """

    white: NoiseSource
    bursts: NoiseSource
    blend: sparse.csr_array

    def field(self, term: int, member: int, size: int) -> np.ndarray:
        normal = self.blend @ self.bursts.field(BURSTS, member, self.blend.shape[1])
        return self.white.field(term, member, size) * np.exp(BURST_SD * normal - BURST_SD**2)

    def spare(self) -> "Bursty":
        return replace(self, white=self.white.spare(), bursts=self.bursts.spare())
