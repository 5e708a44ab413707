"""A structured beam. Its wave q at the detector has the flat as its squared modulus, and hologram
j is |D_j((D_j⁻¹q)·exp(γφ))|² / |q|².
"""
