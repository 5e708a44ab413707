"""The fused kernels that have no portable twin, and so run on the CPU alone.

Importing this module loads Numba, so other packages do that where they need it.
"""

from .fused.comparison import PATCH as PATCH
from .fused.comparison import SUMS as SUMS
from .fused.comparison import compare_holograms as compare_holograms
from .fused.cone_projection import ConeProjector as ConeProjector
from .fused.launching import FusedWorkspace as FusedWorkspace
from .fused.precompile import load_kernels as load_kernels
from .fused.projection import Projector as Projector
from .fused.projection import ramp_filter as ramp_filter
from .fused.real_fft import RealFFT as RealFFT
from .fused.rebinning import Rebinner as Rebinner
from .fused.rebinning import is_narrow as is_narrow
from .fused.shearing import TAPS as TAPS
from .fused.shearing import shear as shear
from .fused.shrinkage import TotalVariation as TotalVariation
from .fused.simd import LANES as LANES
from .fused.simd import POINT as POINT
from .fused.variation import add_prior as add_prior
from .fused.warping import warp as warp
from .fused.weighted_sums import Taps as Taps
from .fused.weighted_sums import resample_into as resample_into
