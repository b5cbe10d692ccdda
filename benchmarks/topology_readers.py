"""Reads a ring of 1,500 and of 15,000 nodes in each lab tool's format, and prints the ratios."""

import json
import time
import tracemalloc

from ratios import report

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


def measure(write, count):
    """Return the least CPU time in seconds, and the peak memory in MB, of reading a ring."""
    content = write(range(count), [(node, (node + 1) % count) for node in range(count)]).encode()
    times_s = []
    for _ in range(ROUNDS):
        started = time.process_time()
        assert len(parse_source(content, "ring").links) == count
        times_s.append(time.process_time() - started)
    tracemalloc.start()
    parse_source(content, "ring")
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return min(times_s), peak_mb


if __name__ == "__main__":
    for write in (dot, netlab, brite, kathara, miniedit, containerlab):
        small, large = measure(write, SMALL), measure(write, 10 * SMALL)
        report(f"{write.__name__}, time", large[0], small[0], "s")
        report(f"{write.__name__}, memory", large[1], small[1], "MB")
