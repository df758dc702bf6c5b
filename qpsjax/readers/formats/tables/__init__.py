"""Tables: a block of numbers among labels, titles and notes."""
