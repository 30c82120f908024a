"""The examples of the OpenAPI document. Each request can be posted as it stands."""

_SUBSTRATE = [0.05, 0.3, 0.55, 1.0, 2.0, 4.0]
_RATES = [0.2, 0.76, 1.08, 1.33, 1.61, 1.75]

FIT = {
    "model": {"expression": "V*s/(Km + s)"},
    "data": {"s": _SUBSTRATE, "y": _RATES},
    "parameters": {"Km": {"initial": 0.75, "min": 0}},
    "derived": {"efficiency": "V/Km"},
    "name": "run 7",
    "tags": ["kinetics"],
}
BATCH = {
    "model": "V*x/(Km + x)",
    "data": {"x": _SUBSTRATE, "y": [_RATES, [0.14, 0.7, 1.05, 1.51, 1.98, 2.41]]},
}
COMPARISON = {"models": ["V*x/(Km + x)", "a + b*x"], "data": {"x": _SUBSTRATE, "y": _RATES}}
PREDICT = {"data": {"x": [0.5, 1.5]}}
INVERT = {"y": [1.0, 2.5]}

FIT_FILE = "x,y\n0.05,0.2\n0.3,0.76\n0.55,1.08\n1,1.33\n2,1.61\n4,1.75\n"
