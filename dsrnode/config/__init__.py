"""What a user tells a node: node.toml, and the options of a job."""
