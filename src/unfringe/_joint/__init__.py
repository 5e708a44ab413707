"""One model from a volume to all of its holograms, and the pieces of a fit of it, on arrays.

The volume x is the phase that a voxel takes off the wave, so matter is positive. The fit minimises

    ½ Σ w·(level · gain · B∗|D(probe · exp(−γ·Px))|² − I)²  +  ½ ‖gain − 1‖²/spread²
        +  λ·TV(x)  +  κ·Σ ρ(x)

in which P projects, D propagates, B blurs, and w is one over the noise's variance. ρ is x²/2
below 0, and levels off just above it. One side alone would turn the noise of air into a haze.
"""
