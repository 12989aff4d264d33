"""The schemes, one to a file. Equation numbers are those of arXiv:2308.16696.

=====================  ====================================================================
`stepwise`             the step that they share; read this first
`euler`                Euler-Maruyama (3.6), its fast form (3.12), and its averaged form
`singular_milstein`    Milstein (3.13), with its iterated integrals from a finer noise mesh
`milstein_sampler`     (3.13) for beta above 0, with those integrals sampled
`milstein`             (3.13) at beta = 0, and the choice among Milstein's forms
`hybrid`               the hybrid scheme of Bennedsen, Lunde and Pakkanen
`user`                 a function of the user's
`scheme`, `methods`    what the solver asks of a scheme, and the schemes' names
=====================  ====================================================================
"""
