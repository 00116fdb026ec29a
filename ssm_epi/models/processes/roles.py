"""The roles of a user's own parameters, from how the flows use them."""

from collections import Counter
from collections.abc import Collection

from ...compiler import graph
from ...compiler.graph import Node
from ...kernels.opcodes import Op
from ..dynamics import names_in
from .compartmental import Compartmental

_SUMS, _PRODUCTS = (Op.ADD, Op.SUBTRACT), (Op.MULTIPLY, Op.DIVIDE)
_Factors = tuple[Counter[Node], Counter[Node]]


def roles_in_flows(network: Compartmental, params: Collection[str]) -> dict[str, str]:
    """Find what plays the parts of `sir`'s parameters. A flow from outside is "imports".

    Any other parameter that is a rate or an initial size by itself is "positive".
    """
    bare = [*(flow.rate for flow in network.flows), *network.initial]
    plain = {x.detail: "positive" for x in bare if x.op == graph.VARIABLE and x.detail in params}
    if network.generation is None:
        return plain
    infected = set(network.generation.infected)
    roles = {name: "I0" for name, seeds in network.count_names().items() if seeds}
    for flow in network.generation.infections:
        above, below = _factors(flow.rate)
        constants = [x for x in above if {*infected, "t"}.isdisjoint(names_in(x))]
        if sum(above[x] for x in constants) == 1 and below.total() <= 1:
            roles[constants[0].detail] = "beta"
        derived = (x for x in network.derived if not set(names_in(x[1])) & {*network.compartments})
        factors = [name for name, x in derived if _is_coefficient(flow.rate, x, infected)]
        roles |= dict.fromkeys(factors[:1], "beta")
        roles |= {x.detail: "N" for x in below if x.detail in network.start_names()}
    exits = [x for x in network.flows if x.source in infected and x.target not in infected]
    if len(exits) == 1:
        roles[exits[0].rate.detail] = "gamma"
    roles = {
        name: role for name, role in roles.items() if name in {*params, *dict(network.derived)}
    }
    entries = (x for x in network.flows if x.target in infected and x.source not in infected)
    return plain | roles | {x.name: "imports" for x in entries if not _needs(x.rate, infected)}


def _is_coefficient(rate: Node, part: Node, infected: set[str]) -> bool:
    """Tell whether a rate is `part` times factors that read the infected, over at most one more."""
    rest = graph.substitution({part: graph.ONE})(rate)
    above, below = _factors(rest)
    driven = all(infected.intersection(names_in(x)) for x in above)
    return rest is not rate and driven and below.total() <= 1


def _factors(rate: Node) -> _Factors:
    """Count the factors above and below the line."""

    def join(node: Node, operands: list[_Factors]) -> _Factors:
        (above, below), (up, down) = operands
        return (above + up, below + down) if node.op == Op.MULTIPLY else (above + down, below + up)

    return graph.fold(rate, lambda x: x.op in _PRODUCTS, lambda x: (Counter([x]), Counter()), join)


def _needs(rate: Node, infected: set[str]) -> bool:
    """Tell whether every term of a rate has a factor that reads the infected."""

    def join(node: Node, operands: list[tuple[bool, bool]]) -> tuple[bool, bool]:
        (above, below), (up, down) = operands  # whether such a factor is above, and below, the line
        if node.op in _SUMS:
            return above and up, False
        up, down = (up, down) if node.op == Op.MULTIPLY else (down, up)
        return above or up, below or down

    def leaf(node: Node) -> tuple[bool, bool]:
        return not infected.isdisjoint(names_in(node)), False

    return graph.fold(rate, lambda x: x.op in (*_SUMS, *_PRODUCTS), leaf, join)[0]
