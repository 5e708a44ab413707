"""One model from a volume to all of its holograms, and the pieces of a fit of it, on arrays.

The volume x is the phase that a voxel takes off the wave, so matter is positive. The fit minimises

    ½ Σ w·(level · gain · B∗|D(probe · exp(−γ·Px))|² − I)²  +  ½ ‖gain − 1‖²/spread²
        +  λ·TV(x)  +  ½ κ·‖min(x, 0)‖²

in which P projects, D propagates, B blurs, and w is one over the noise's variance.
"""
