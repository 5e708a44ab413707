"""`scan` with `follow`: each view is retrieved as soon as it is whole.

`recording` watches the inputs, and `beginning` makes the choices for the whole scan from its first
views. `keeping_up` retrieves the views onto a shelf, since their number may be unknown. `ending`
moves them into the store that a later run would have made.
"""
