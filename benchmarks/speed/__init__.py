"""One module per section of the performance page. Each has `run(bench) -> str`, which returns Markdown."""
