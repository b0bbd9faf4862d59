"""Write a diagram or a live controller as C.

`diagrams` and `controllers` trace what is exported, and record a run of it in Python. Both give a
`Unit`, from which `header`, `source` and `self_test` write one file each.
"""
