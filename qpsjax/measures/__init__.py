"""The built-in measures. Each is the function of its name, in the module of its name."""

# With the label of each one's axis in a figure.
MEASURES = {
    "matching_size": "Packets sent per slot",
    "matching_changes": "Inputs that change output, per slot",
    "longest_queue": "Longest VOQ (packets)",
}
