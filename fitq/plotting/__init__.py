"""Pictures of fits. `chart` says what to show, in no library's terms, and `drawing` draws it.

Matplotlib takes half a second and 30 MB to load, so only the modules that draw import it.
"""

FORMATS = ("svg", "png")
