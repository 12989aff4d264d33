"""All that watches a run. It reads a scheme, and no scheme imports it.

The driver needs only `watch` and `fingerprint`.

| Question | Where |
|---|---|
| Is the step too long for the drift? | `stability`, which names its five helpers |
| Do the weights keep the noise's variance? | `variance` |
| Is a user's dW Brownian? | `increments` |
| Has a result the shape that its author meant, and does g suit the noise? | `inputs` |
| Does a function mix the paths? | `mixing` |
| Does a function draw numbers that the seed does not fix? | `randomness`, with `reach` |
| Does a worker have the same functions? | `fingerprint` |
"""
