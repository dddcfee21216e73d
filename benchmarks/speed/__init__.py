"""One module per section. Each has `run(bench) -> str`, which returns Markdown."""
