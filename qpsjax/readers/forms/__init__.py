"""One reader for each form of traffic file. Each has `read(source)`, and a way to recognise it."""
