"""One module for each file format.

To add a format, write a module and name it in `FORMATS`. It needs a `DESCRIPTION` for messages,
`recognises(case) -> bool` and `read(case) -> Draft`, where `case` is a `Path` or the object given to
`load_case`. The first format that recognises a case reads it.
"""

FORMATS = (
    "matpower",
    "matpower.mat",
    "psse",
    "pras",
    "pandapower",
    "pypsa",
    "matpower.mpc",
    "rts_gmlc",
    "tables",
)
