"""An example strategy: put the least loaded links to sleep while the rest have spare capacity.

wattlab simulate examples/quiet-links.yml
"""

import wattlab as wl


class QuietLinks(wl.Strategy):
    class Options(wl.ControlOptions):
        """Keys for the lab file, in addition to inherited ones such as `shutdown` and `margin`."""

        ceiling: wl.Share = 0.8
        """A link stays awake if any arc's utilisation would exceed this without the link."""

    options: Options

    def plan(self, situation: wl.Situation) -> wl.Plan:
        network, demands = self.network, situation.demands
        view = wl.OspfView(network, situation.failed)  # Shortest paths, without the failed links.
        loads = wl.arc_loads(network, view.routes(demands))
        busy = {k: sum(loads[arc.index] for arc in network.arcs_of(k)) for k in network.links}

        for link in sorted(busy, key=busy.__getitem__):
            without = view.less(link)
            if (
                network.can_sleep(link)  # At least one end of the link is a switch.
                and without.path(link.a, link.b)  # The network stays connected.
                and wl.max_utilisation(network, without.routes(demands)) <= self.options.ceiling
            ):
                view = without
        return wl.Plan(view.routes(demands), asleep=view.without - situation.failed)
