"""Errors and warnings, in the command's own terms."""

import re
import sys

# The library's messages name Python's arguments; each pair is a pattern and what to say instead.
_AS_OPTIONS = (
    (r"(?:graph=)?sr\.graphs\.contiguity\(data, snap=([^)]*)\)", r"--snap \1"),
    (r"--snap \.\.\.", "--snap DISTANCE"),
    (
        r"graph=(sr\.graphs\.\w+\((?:[^()]|\([^()]*\))*\))",
        r"--graph a file written in Python from \1",
    ),
    (r"pass a GeoDataFrame with a CRS, such as data\.set_crs\((\d+)\)", r"pass --crs EPSG:\1"),
    (r"data\.set_crs\(\.\.\., allow_override=True\)", "--crs"),
    (r"Read one with .* pass the frame.*", "Save the one you want as a file of its own."),
    (r", or read it yourself and pass the frame", ""),
    (r"name its format with sr\.graphs\.read.*", "end its name with .gal, .gwt or .graph."),
    (r"Pass graph=, for instance", "Pass graph= a file written in Python from"),
    (r": data\[data\.geometry.*\]", ""),
    (r" If the rows are already in the graph's order, pass its matrix, graph\.sparse\.", ""),
    (r"coords=\('x', 'y'\)", "--coords X Y"),
    (r"give the model missing=", "pass missing="),
    (r"approx='(\w+)'", r"--approx \1"),
    (r"calibrate=False", "--no-calibrate"),
    (r"\bcopula(?==| must)", "--spatial"),
    (r"(?<![-\w])(family|link|seed)(?= must be)", r"--\1"),
    (r"\bn_(boot|datasets|jobs)\b", r"--n-\1"),
    (r"\b(coords|encoding|family|graph|ids|link|missing|seed|trials)=", r"--\1="),
    (r"(--[a-z-]+)=(?:'([\w-]+)'|(?=['\w]))", r"\1 \2"),
    (r"(--[a-z-]+)=", r"\1"),
)


def say(level: str, message: object) -> None:
    """Print a message, with the Python arguments that it names spelt as options."""
    text = str(message)
    for pattern, option in _AS_OPTIONS:
        text = re.sub(pattern, option, text)
    print(f"spatreg: {level}: {text}", file=sys.stderr)
