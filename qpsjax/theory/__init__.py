"""The paper's theorems as code."""
