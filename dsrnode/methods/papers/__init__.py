"""The methods of the four papers, by family. docs/methods.md describes them.

Each method's module begins with its algorithm, in the paper's symbols. There are P nodes, and A_p,
b_p and x_p are node p's. Where a paper calls its multipliers λ, the code calls them `dual` or
`multipliers`, because `lambda_` is always the weight of ‖x‖₁.
"""
