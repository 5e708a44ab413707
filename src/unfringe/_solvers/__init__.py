"""Optimisers over callables. They know no optics.

Each is stepped from outside, and keeps its vectors in a work space of its own, so that one may run
inside another's objective. A caller that runs solvers one after the other may hand each the same
`space`, to save allocating it again. The iterate `.x` is valid until that space is used again.
"""
