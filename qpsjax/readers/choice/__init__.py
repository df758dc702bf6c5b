"""The choice between forms, and the advice given when there is none to make."""
