"""The methods of the four papers, by family. docs/methods.md describes them."""
