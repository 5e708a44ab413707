"""The linear maps between a volume and its holograms.

Each is called on an array, and has an `adjoint` with ⟨A(x), y⟩ = ⟨x, A.adjoint(y)⟩. One test holds
every class in this package to that.
"""
