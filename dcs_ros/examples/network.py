"""The network of both examples: nine agents, each linked to those beside it on a 3 × 3 grid."""

SIDE = 3
AGENTS = SIDE * SIDE
EDGES = (
    *((i, i + 1) for i in range(AGENTS) if (i + 1) % SIDE),
    *((i, i + SIDE) for i in range(AGENTS - SIDE)),
)
