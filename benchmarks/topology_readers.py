"""Reads a ring of 1,500 and of 15,000 nodes in each lab tool's format, and prints the ratios."""

import json
import tracemalloc

from ratios import medians, report

from orchestrator.formats import parse_source

SMALL = 1500
ROUNDS = 3


def dot(nodes, links):
    edges = (f'r{a} -- r{b} [capacity="1Gbps", cost=5];' for a, b in links)
    return "\n".join(["graph {", *edges, "}"])


def netlab(nodes, links):
    listed = (f"- {{r{a}: , r{b}: , bandwidth: 1000, ospf.cost: 5}}" for a, b in links)
    return "\n".join(["nodes:", *(f"  r{node}:" for node in nodes), "links:", *listed])


def brite(nodes, links):
    lines = [f"Topology: ( {len(nodes)} Nodes, {len(links)} Edges )", f"Nodes: ( {len(nodes)} )"]
    lines += [f"{node} 1 1 2 2 -1 RT_NODE" for node in nodes]
    lines += [f"Edges: ( {len(links)} )", *(f"{a} {a} {b} 1 1 10 -1 -1 E_RT U" for a, b in links)]
    return "\n".join(lines)


def kathara(nodes, links):
    return "\n".join(f"r{a}[0]=net{a}\nr{b}[1]=net{a}" for a, b in links)


def miniedit(nodes, links):
    switches = [{"opts": {"hostname": f"r{node}"}} for node in nodes]
    listed = [{"src": f"r{a}", "dest": f"r{b}", "opts": {"bw": 10}} for a, b in links]
    return json.dumps({"switches": switches, "links": listed})


def containerlab(nodes, links):
    lines = ["topology:", "  nodes:", *(f"    ${{PREFIX:=r}}{node}:" for node in nodes), "  links:"]
    lines += [f'  - endpoints: ["${{PREFIX:=r}}{a}:e1", "${{PREFIX:=r}}{b}:e2"]' for a, b in links]
    return "\n".join(lines)


def ring(write, count):
    return write(range(count), [(node, (node + 1) % count) for node in range(count)]).encode()


def peak_mb(content):
    tracemalloc.start()
    parse_source(content, "ring")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare(write):
    small, large = ring(write, SMALL), ring(write, 10 * SMALL)
    # The small ring is read ten times, so that both runs are as long, and as exposed to noise.
    ten_small_s, large_s = medians(
        lambda: [len(parse_source(small, "ring").links) for _ in range(10)],
        lambda: parse_source(large, "ring"),
        rounds=ROUNDS,
    )
    report(f"{write.__name__}, time", large_s, ten_small_s / 10, "s")
    report(f"{write.__name__}, memory", peak_mb(large), peak_mb(small), "MB")


if __name__ == "__main__":
    for write in (dot, netlab, brite, kathara, miniedit, containerlab):
        compare(write)
